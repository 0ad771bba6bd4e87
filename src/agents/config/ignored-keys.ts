/** What a YAML file says to no effect. Such a file still loads, since other tools' files have keys that snap lacks. */
import * as Yaml from "effect/encoding/Yaml"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import type { AST } from "effect/SchemaAST"
import { entryOf, isMap } from "../../values/maps.ts"
import { nearestName } from "../../values/nearest.ts"
import { ConfigFile, PlaybookFile, PromptsFile } from "./schema.ts"

/** The way to a key, through maps and lists. */
export type KeyPath = ReadonlyArray<string | number>

/** A key that has no effect, and the sentences that say why. */
export interface IgnoredKey {
  readonly path: KeyPath
  readonly why: string
}

const keysOf = (ast: AST): Array<string> =>
  ast._tag === "Objects" ? ast.propertySignatures.map(({ name }) => String(name)) : []

const homes = [
  [PlaybookFile, "a playbook, such as workflows.yaml"],
  [ConfigFile, "config.yaml"],
  [PromptsFile, "prompts.yaml"],
] as const

const unknownKey = (path: KeyPath, key: string, known: ReadonlyArray<string>): IgnoredKey => {
  const home = path.length === 0 ? homes.find(([{ ast }]) => keysOf(ast).includes(key))?.[1] : undefined
  const under = path.length === 0 ? "" : ` under ${path.join(".")}`
  const nearest = `The nearest known key is "${nearestName(key, known)}".`
  return {
    path: [...path, key],
    why: `the unknown key "${key}"${under} is ignored. ${home === undefined ? "" : `It belongs in ${home}. `}${nearest}`,
  }
}

const unknownIn = (ast: AST, value: unknown, path: KeyPath): Array<IgnoredKey> => {
  if (ast._tag === "Arrays" && Array.isArray(value)) {
    return ast.rest.flatMap((item) => value.flatMap((each, index) => unknownIn(item, each, [...path, index])))
  }
  if (ast._tag !== "Objects" || !isMap(value)) return []
  return Object.entries(value).flatMap(([key, field]) => {
    const type = (ast.propertySignatures.find(({ name }) => name === key) ?? ast.indexSignatures[0])?.type
    if (type !== undefined) return unknownIn(type, field, [...path, key])
    // By custom, such a key holds anchors or notes.
    return key.startsWith("x-") ? [] : [unknownKey(path, key, keysOf(ast))]
  })
}

/** The keys of a document that its schema does not list. */
export const unknownKeys = (schema: Schema.Top, document: unknown): Array<IgnoredKey> =>
  unknownIn(schema.ast, document, [])

const mark = "@line"

/** The parser gives no positions. So each place where the key is spelt gets its line's number, and is parsed again. */
const lineOf = (text: string, path: KeyPath): string | undefined => {
  const key = String(path.at(-1))
  const spelt = new RegExp(`(?<=^|[\\s{,["'])${key.replace(/[^\w\s]/g, "\\$&")}(?=["']?\\s*(:|[,}]))`, "g")
  const marked = text.split(/\r\n|\r|\n/).map((line, index) => line.replace(spelt, `$&${mark}${index + 1}`))
  let value = Result.getOrUndefined(Yaml.parse(marked.join("\n")))
  let found: string | undefined
  for (const step of path) {
    const entries = typeof value === "object" && value !== null ? Object.fromEntries(Object.entries(value)) : {}
    found = Object.keys(entries).find((name) => name === String(step) || name.startsWith(`${step}${mark}`))
    value = entryOf(entries, found ?? "")
  }
  return found?.slice(key.length + mark.length) || undefined
}

/** Each costs a parse, and a file with more is another tool's. */
const mostNamed = 20

/** Warnings that name the file and line of each key. */
export const describeIgnored = (file: string, text: string, keys: ReadonlyArray<IgnoredKey>): Array<string> => [
  ...keys.slice(0, mostNamed).map(({ path, why }) => `${[file, lineOf(text, path)].filter(Boolean).join(":")}: ${why}`),
  ...(keys.length > mostNamed ? [`${file}: ${keys.length - mostNamed} more keys are ignored.`] : []),
]

/** The entries of a playbook's file that nothing will reach. `whole` is every playbook that it may be used with. */
export const unreachedKeys = (file: PlaybookFile, whole: ReadonlyArray<PlaybookFile>): Array<IgnoredKey> => {
  const undefinedIn = (section: "states" | "phases" | "roles", name: string | undefined, path: KeyPath) => {
    const known = whole.flatMap((each) => Object.keys(each[section] ?? {}))
    if (name === undefined || known.includes(name)) return []
    const why = `"${path.at(-1)}" under ${path[0]} names "${name}", which no playbook has among its ${section}.`
    return [{ path, why: `${why} The nearest is "${nearestName(name, known)}".` }]
  }
  return [
    ...Object.entries(file.gates ?? {}).flatMap(([place, gates]) => [
      ...undefinedIn("phases", /^phase:(.*)/.exec(place)?.[1], ["gates", place]),
      ...undefinedIn("states", /^status:(.*)/.exec(place)?.[1], ["gates", place]),
      ...gates.flatMap(({ type, task, input }, index) =>
        task === undefined && input !== undefined
          ? [{ path: ["gates", place, index, "input"], why: `"input" is ignored, as the gate ${type} has no "task".` }]
          : [],
      ),
    ]),
    ...Object.keys(file.combos ?? {}).flatMap((combo) => [
      ...undefinedIn("states", combo.split("+")[0], ["combos", combo]),
      ...undefinedIn("phases", combo.split("+")[1], ["combos", combo]),
    ]),
    ...Object.keys(file.role_prompts ?? {}).flatMap((role) => undefinedIn("roles", role, ["role_prompts", role])),
  ]
}
