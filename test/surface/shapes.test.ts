import { expect, test } from "bun:test"
import { recordedPromises } from "./promises.ts"
import { currentReplies } from "./replies.ts"
import { brokenShapes, formatShapes, mergedShapes, parseShapes, recordedShapes, shapesOf } from "./shapes.ts"

test("every --json output and MCP reply still has its recorded fields and types", async () => {
  const advice = "Programs read these fields of test/surface/shapes.txt. Keep the old field beside the new one."
  expect(brokenShapes(recordedShapes(), shapesOf(await currentReplies())), advice).toEqual([])
}, 240_000)

test("every command with --json and every MCP tool has a recorded shape", () => {
  const calls = [...recordedShapes().keys()].filter((call) => !call.includes(" fails with "))
  const needed = recordedPromises().flatMap(
    (line) => /^command (.*?) --json/.exec(line)?.[1] ?? /^mcp tool (\w+) /.exec(line)?.[1].replace(/^/, "mcp ") ?? [],
  )
  expect(needed).toContain("snap budget set")
  expect(needed).toContain("mcp claim_next")
  const advice = "Add a call to test/surface/replies.ts, then run `bun run snapshot`."
  expect(
    needed.filter((name) => !calls.some((call) => call.startsWith(`${name} `))),
    advice,
  ).toEqual([])
})

const reply = { id: 1, note: null, "by step": { "QA, final": 2 }, tasks: [{ owner: "ann" }, { owner: null }] }
const recorded = parseShapes(formatShapes(shapesOf([["get", reply]])))
const brokenBy = (changed) => brokenShapes(recorded, shapesOf([["get", changed]]))

test("a reply may gain fields, and a value where it had none", () => {
  expect(brokenBy({ ...reply, warnings: [], note: "now known", tasks: [{ owner: "bob", more: 1 }] })).toEqual([])
})

test.each([
  [{ id: undefined, num: 1 }, ["get: reply.id is gone"]],
  [{ id: "1" }, ["get: reply.id was number, and is string"]],
  [{ id: null }, ["get: reply.id was number, and is null"]],
  [{ note: undefined }, ["get: reply.note is gone"]],
  [{ "by step": {} }, ["get: reply.by step.QA, final is gone"]],
  [{ tasks: [{ holder: "ann" }] }, ["get: reply.tasks[].owner is gone"]],
  [{ tasks: [{ owner: null }] }, ["get: reply.tasks[].owner was null|string, and is null"]],
  [{ tasks: [{ owner: "ann" }, { owner: 2 }] }, ["get: reply.tasks[].owner was null|string, and is string|number"]],
])("a field that is removed, renamed or retyped is a break: %j", (change, broken) => {
  expect(brokenBy(JSON.parse(JSON.stringify({ ...reply, ...change })))).toEqual(broken)
})

test("a call that is no longer made is a break, and extending the record drops nothing", () => {
  const other = shapesOf([["list", []]])
  expect(brokenShapes(recorded, other)).toContain("get: reply is gone")
  expect(formatShapes(mergedShapes(other, recorded))).toBe(formatShapes(recorded) + formatShapes(other))
})
