/**
 * The record of the public types. Each file in `types/` is a TypeScript program, one statement a line, that compiles
 * for as long as today's entry points honour what they declared when it was written.
 */
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { compilerFolder, publicDeclarations } from "./declarations.ts"

const typesFolder = join(import.meta.dir, "types")
export const unreleased = "unreleased.txt"

/** The records' texts, by the names of their files. */
export const recordedTypes = () =>
  Object.fromEntries(readdirSync(typesFolder).map((name) => [name, readFileSync(join(typesFolder, name), "utf8")]))

/** Programs write values of these types, so they may come to accept more. All others may come to say more. */
const written =
  /(Options|Input|Config|Mapping)$|^(Duration|Invocation|OwnRates|CustomPricing|DisjointUsage|TokenCounts)$/
/** Programs both write and read these. */
const writtenAndRead = /^(Progress|Prices|RateCard|PricingSource|NormalizedPricingModel|SyncSource|TokenRates)$/

/** Effect's own type of a service would let its shape neither grow nor shrink. */
const asService = (line) => line.replaceAll("Context.ServiceClass<", "ServiceClass<")

const helpers = `
type ServiceClass<Self, Id, Shape> = import("effect/Effect").Effect<Shape, never, Self> & (new (_: never) => { readonly key: Id })
type Keys<T> = T extends unknown ? keyof T : never
type At<T, K> = T extends unknown ? (K extends keyof T ? T[K] : never) : never
type Params<T> = T extends { (...a: infer A): unknown; (...b: infer B): unknown; (...c: infer C): unknown } ? Required<A> | Required<B> | Required<C>
  : T extends new (...given: infer A) => unknown ? Required<A> : never
type Gives<T> = T extends (...given: never) => infer R ? Awaited<R> : never
/** The optional fields and last arguments that are gone, which assignability does not notice. */
type Lost<Was, Now, Path extends string = "", Depth extends 0[] = []> =
  Depth["length"] extends 6 ? never : unknown extends Was | Now ? never : Was extends { pipe: unknown } ? never
  : Was extends Function ? Lost<Params<Was>, Params<Now>, \`\${Path}()\`, [0, ...Depth]> | Lost<Gives<Was>, Gives<Now>, \`\${Path}()\`, [0, ...Depth]>
  : Was extends readonly (infer Item)[] ? (number extends Was["length"] ? Lost<Item, At<Now, number>, \`\${Path}[]\`, [0, ...Depth]> : LostKeys<Omit<Was, keyof []>, Now, Path, Depth>)
  : Was extends object ? LostKeys<Was, Now, Path, Depth> : never
type LostKeys<Was, Now, Path extends string, Depth extends 0[], K = keyof Was> = K extends keyof Was & string
  ? K extends Keys<Now> ? Lost<Was[K], At<Now, K>, \`\${Path}.\${K}\`, [0, ...Depth]> : number extends At<Extract<Now, readonly unknown[]>, "length"> ? never : \`\${Path}.\${K}\`
  : never
`

const checksOf = ({ entry, module, name, copyName, text, isValue, isType, typeParameters }) => {
  const today = `${module}.${name}`
  const angled = (words) => (words.length > 0 ? `<${words.join(", ")}>` : "")
  const generic = angled(typeParameters.map((each) => each.name))
  const assigns = (from, to, parameters = "") => `${parameters}(it: ${from}): ${to} => it`
  const keeps = (was, now) => assigns(`Lost<${was}, ${now}>`, "never")
  const checks = []
  if (isValue) {
    checks.push(assigns(`typeof ${today}`, `typeof ${copyName}`), keeps(`typeof ${copyName}`, `typeof ${today}`))
    if (/^declare class .* constructor\(/.test(text))
      checks.push(`(...given: ConstructorParameters<typeof ${copyName}>) => new ${today}(...given)`)
  }
  if (isType) {
    // Once with every type argument, and once with the defaults.
    const least = angled(typeParameters.filter((each) => !each.optional).map(() => "{ some: 1 }"))
    for (const [given, declared] of new Map([
      [generic, generic],
      [least, ""],
    ])) {
      if (written.test(name) || writtenAndRead.test(name))
        checks.push(assigns(copyName + given, today + given, declared))
      if (!written.test(name)) checks.push(assigns(today + given, copyName + given, declared))
    }
    checks.push(keeps(copyName + least, today + least))
  }
  return `void [${checks.join(", ")}] // ${entry} ${name}`
}

/** A record of those exports of `entries` that none of the `earlier` records holds as they are now. */
export const typeRecord = async (entries, earlier = []) => {
  const declarations = await publicDeclarations(entries)
  const known = earlier.map((text) => new Set(text.split(/\r?\n/)))
  const lines = declarations
    .map((each) => [...each.needed, each.text, checksOf(each)].map(asService))
    .filter((group) => !known.some((record) => group.every((line) => record.has(line))))
    .flat()
  if (lines.length === 0) return ""
  const imports = [
    ...declarations.map(({ module, entry }) => `import * as ${module} from "${entry}"`),
    ...lines.filter((line) => line.startsWith("import ")).sort(),
  ]
  return `${[...new Set([...imports, ...lines])].join("\n")}\n`
}

/** What `entries` no longer honour of `records`, each as `{ record, what, why }`. */
export const brokenTypes = async (entries, records) => {
  using folder = compilerFolder()
  const files = Object.entries(records).map(([name, text]) => {
    writeFileSync(join(folder.path, `${name}.ts`), text + helpers)
    return `${name}.ts`
  })
  const paths = Object.fromEntries(entries.map(({ entry, file }) => [entry, [file]]))
  const errors = (await folder.compile(files, { paths })).split(/\n(?=\S)/).filter((text) => text.trim() !== "")
  return errors.map((error) => {
    const [, record, number, why = error] = /^([^/(]+)\.ts\((\d+),\d+\): (.*)/s.exec(error) ?? []
    const line = records[record]?.split(/\r?\n/)[number - 1] ?? ""
    return { record, what: / \/\/ (.*)$/.exec(line)?.[1] ?? line.slice(0, 100), why }
  })
}

/** Records what has changed since the releases. Their files are never written again. */
export const recordUnreleasedTypes = async (entries) => {
  const { [unreleased]: _, ...released } = recordedTypes()
  const [file, text] = [join(typesFolder, unreleased), await typeRecord(entries, Object.values(released))]
  if (text !== "") writeFileSync(file, text)
  else if (existsSync(file)) rmSync(file)
}
