import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { compilerFolder } from "./declarations.ts"
import { entries } from "./exports.ts"
import { brokenTypes, recordedTypes, typeRecord } from "./signatures.ts"

test("every recorded signature is still honoured", async () => {
  const advice = "Programs were compiled against these types in test/surface/types. Keep the old form working."
  expect(await brokenTypes(entries, recordedTypes()), advice).toEqual([])
})

test("the records name no file of the source", () => {
  expect(Object.values(recordedTypes()).join("")).not.toMatch(/"\.\.?\/|\.ts"/)
})

const service = (name, shape) => `class ${name} extends Context.Service<${name}, { ${shape} }>()("${name}") {}`

/** Each export as it was, and as it becomes. */
const grown = {
  newArgument: ["const $ = (a: string) => a", "const $ = (a: string, b?: number) => a"],
  widerArgument: ["const $ = (a: string) => 1", "const $ = (a: string | number) => 1"],
  newResultField: ["const $ = async () => ({ a: 1 })", "const $ = async () => ({ a: 1, b: 2 })"],
  nowGeneric: ["const $ = (a: unknown) => a", "const $ = <A>(a: A) => a"],
  movedHelper: ["const $ = (a: Hidden) => a", "const $ = (a: Renamed) => a"],
  WiderOptions: ["interface $ { a?: string }", "interface $ { a?: string | number; b?: 1 }"],
  FullerReport: ["interface $<A> { a: A }", "interface $<A, B = 1> { a: A; b: B }"],
  NewMethod: ["class $ { #a = 1; b() {} }", "class $ { #c = 1; b() {} d() {} }"],
  FullerService: [service("$", "a: 1"), service("$", "a: 1; b: 2")],
}
const broken = {
  removed: ["const $ = 1", "const other = 1"],
  neededArgument: ["const $ = (a?: string) => 1", "const $ = (a: string) => 1"],
  lostArgument: ["const $ = (a: string, b?: number) => 1", "const $ = (a: string) => 1"],
  lostInlineOption: ["const $ = (o?: { a?: 1; b?: 1 }) => 1", "const $ = (o?: { a?: 1 }) => 1"],
  LostUnionOptions: ["interface $ { a?: string | { b?: 1; c?: 1 } }", "interface $ { a?: string | { b?: 1 } }"],
  LesserOverload: ["interface $ { a(b: 1, c?: 1): 1; a(b: 2): 1 }", "interface $ { a(b: 1): 1; a(b: 2): 1 }"],
  retypedResult: ["const $ = async () => ({ a: 1 })", "const $ = async () => ({ a: '1' })"],
  noLongerGeneric: ["const $ = <A>(a: A) => a", "const $ = (a: unknown) => a"],
  changedHelper: ["const $ = (): Array<Hidden> => []", "const $ = (): Array<Changed> => []"],
  NeededOptions: ["interface $ { a?: 1 }", "interface $ { a?: 1; b: 1 }"],
  NarrowerOptions: ["interface $ { a?: 1 | 2 }", "interface $ { a?: 1 }"],
  LostNestedField: ["interface $ { a: Array<{ b: 1; c?: 1 }> }", "interface $ { a: Array<{ b: 1 }> }"],
  NullableReport: ["interface $ { a: string }", "interface $ { a: string | null }"],
  LostDefault: ["interface $<A = 1> { a: A }", "interface $<A> { a: A }"],
  NarrowerMethod: ["class $ { a(b: 1 | 2) {} }", "class $ { a(b: 1) {} }"],
  NarrowerConstructor: ["class $ { constructor(a: 1 | 2) {} }", "class $ { constructor(a: 1) {} }"],
  LesserService: [service("$", "a: 1; b: 2"), service("$", "a: 1")],
}

test("growth passes, a break fails, and only what changed is recorded again", async () => {
  using folder = compilerFolder()
  const write = (name, which, helpers) => {
    const lines = Object.entries({ ...grown, ...broken }).map(([key, forms]) => forms[which].replaceAll("$", key))
    const exported = [...lines, "const same = 1"].map((line) => `export ${line}`)
    const file = join(folder.path, name)
    writeFileSync(file, ['import * as Context from "effect/Context"', helpers, ...exported].join("\n"))
    return [{ entry: "sample", file }]
  }
  const before = write("before.ts", 0, "interface Hidden { a: 1 }")
  const after = write("after.ts", 1, "interface Renamed { a: 1 }\ninterface Changed { a: 2 }")
  const first = await typeRecord(before)
  const [found, second] = await Promise.all([brokenTypes(after, { first }), typeRecord(after, [first])])
  expect([...new Set(found.map(({ what }) => what))].sort()).toEqual(
    Object.keys(broken)
      .map((name) => `sample ${name}`)
      .sort(),
  )
  expect(second).toContain("// sample newArgument\n")
  expect(second).not.toContain("// sample same\n")
})
