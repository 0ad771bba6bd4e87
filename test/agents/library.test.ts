/** Programs that work on agent tasks through `snap-orchestrator/effect` alone, run as real processes. */

import { describe, expect, test } from "bun:test"
import { symlinkSync } from "node:fs"
import { join } from "node:path"
import { root } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { writeProject } from "../support/engine.ts"
import { newProject } from "../support/mcp.ts"
import { startSnap } from "../support/processes.ts"

/** Runs the body of an `Effect.gen` that has `agents`, and gives what it returns. */
const runProgram = async (project, body) => {
  writeProject(project.folder, {
    "app.ts": `import * as Effect from "effect/Effect"
      import { Agents, databaseLayer } from "snap-orchestrator/effect"
      const refusalOf = (attempt) => Effect.catchTag(attempt, "Refusal", ({ code, field }) => Effect.succeed({ code, field }))
      const program = Effect.gen(function* () {
        const agents = yield* Agents
        ${body}
      })
      const outcome = await program.pipe(Effect.provide(Agents.layer), Effect.provide(databaseLayer()), Effect.runPromise)
      console.log(JSON.stringify(outcome))`,
  })
  symlinkSync(join(root, "node_modules/effect"), join(project.folder, "node_modules/effect"))
  const command = [process.execPath, join(project.folder, "app.ts")]
  const { code, stdout, stderr } = await startSnap([], { cwd: project.folder, command, env: project.env }).ended()
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" })
  return JSON.parse(stdout)
}

const gated = {
  "task-graph/workflows.yaml": "gates:\n  status:completed:\n    - type: gate/tests\n      enforcement: reject\n",
}

describe.each(dialects)("on %s", (dialect) => {
  test("a program is refused by a gate, meets it and completes its task", async () => {
    await using project = await newProject(dialect, gated)
    const outcome = await runProgram(
      project,
      `const bot = yield* agents.connect({ id: "bot" })
      yield* agents.create(bot, { id: "fix", title: "Fix the parser" })
      yield* agents.create(bot, { id: "ship", title: "Ship it", dependsOn: ["fix"] })
      const claimed = (yield* agents.claimNext(bot)).task
      const refused = yield* refusalOf(agents.complete(bot, "fix", { result: "too early", force: true }))
      const byPerson = yield* refusalOf(agents.complete({ kind: "person", id: "ann" }, "fix"))
      const [unmet, left] = [yield* agents.unmetGates(bot, "fix"), yield* agents.attachments("fix")]
      yield* agents.attach(bot, "fix", { type: "gate/tests", content: "12 passed" })
      const completed = yield* agents.complete(bot, "fix", { result: { commit: "abc" } })
      const ready = (yield* agents.list({ ready: true })).tasks.map(({ id }) => id)
      return { claimed, refused, byPerson, unmet, left, completed, ready }`,
    )
    expect(outcome).toMatchObject({
      claimed: { id: "fix", status: "working", worker: "bot" },
      refused: { code: "GATES_NOT_SATISFIED" },
      byPerson: { code: "GATES_NOT_SATISFIED" },
      unmet: [{ type: "gate/tests", enforcement: "reject" }],
      left: [],
      completed: { status: "completed", category: "succeeded", worker: null },
      ready: ["ship"],
    })
    const server = await project.serve()
    expect(await server.call("get", { task: "fix" })).toMatchObject({ status: "completed", result: { commit: "abc" } })
  })

  test("a program's claims, edits and links keep the rules of every face", async () => {
    await using project = await newProject(dialect)
    const outcome = await runProgram(
      project,
      `const [one, two] = [yield* agents.connect({ id: "one" }), yield* agents.connect({ id: "two" })]
      const ann = { kind: "person", id: "ann" }
      for (const id of ["a", "b"]) yield* agents.create(ann, { id, title: id })
      const edge = { from: "a", to: "b", type: "needs" }
      const linked = [yield* agents.link(edge), yield* agents.link(edge)]
      yield* agents.claim(one, "a")
      const refused = yield* Effect.forEach(
        [
          agents.claim(two, "a"),
          agents.claim(two, "b"),
          agents.update(one, "a", { fields: { priority: 2.5 } }),
          agents.complete(one, "a", { result: 1n }),
          agents.connect({ playbook: "none" }),
          agents.list({ limit: -1 }),
        ],
        refusalOf,
      )
      const failures = [agents.link({ ...edge, from: "b", to: "a" }), agents.get("c")]
      const tags = (yield* Effect.forEach(failures, Effect.flip)).map((error) => error._tag)
      const { priority } = (yield* agents.update(one, "a", { fields: { priority: 9 } })).task
      const left = yield* agents.disconnect("one")
      const moves = [agents.start(ann, "a"), agents.block(ann, "a", "no key"), agents.unblock(ann, "a")]
      const statuses = (yield* Effect.all(moves)).map(({ status }) => status)
      const unlinked = yield* agents.unlink(edge)
      return { linked, refused, tags, priority, left, statuses, unlinked, deleted: yield* agents.delete(ann, "b") }`,
    )
    const invalid = (field) => ({ code: "INVALID_FIELD_VALUE", field })
    expect(outcome).toEqual({
      linked: [true, false],
      refused: [
        { code: "ALREADY_CLAIMED" },
        { code: "DEPENDENCY_NOT_SATISFIED" },
        ...["priority", "result", "playbook", "limit"].map(invalid),
      ],
      tags: ["DependencyCycle", "TaskNotFound"],
      priority: 9,
      left: { tasks: 1, marks: 0, status: "pending" },
      statuses: ["working", "blocked", "pending"],
      unlinked: true,
      deleted: ["b"],
    })
    const server = await project.serve()
    expect(await server.refused("connect", { workflow: "none" })).toMatchObject({
      field: "workflow",
      message: expect.stringContaining('Unknown workflow "none"'),
    })
  })
})

test("a program splits, notes, searches and follows a task, and is refused in its own words", async () => {
  await using project = await newProject()
  const outcome = await runProgram(
    project,
    `const ann = { kind: "person", id: "ann" }
    const { task } = yield* agents.create(ann, { id: "house", title: "Build a house", priority: 8 })
    const [walls, roof] = yield* agents.split(ann, "house", ["Walls", "Roof"])
    yield* agents.note(ann, walls.id, "Use bricks")
    yield* agents.complete(ann, walls.id, { result: { height: 3 } })
    const { parent, prerequisites, results } = yield* agents.describe(roof.id)
    const { hits } = yield* agents.search("bricks", { includeAttachments: true })
    yield* agents.connect({ id: "bot" })
    return {
      createdAt: task.createdAt,
      around: [roof.priority, parent.id, prerequisites.map(({ title }) => title), results.map(({ result }) => result)],
      found: hits.map(({ task, attachments }) => [task.title, attachments[0].snippet]),
      history: (yield* agents.history(walls.id)).events.map(({ status, by }) => [status, by]),
      checks: yield* agents.check(ann, roof.id),
      fields: (yield* Effect.forEach(
        [
          agents.connect({ id: "bot" }),
          agents.heartbeat({ kind: "agent", id: "nobody" }),
          agents.disconnect("bot", { finalStatus: "working" }),
          agents.start(ann, walls.id),
        ],
        refusalOf,
      )).map(({ field }) => field),
    }`,
  )
  expect(outcome).toEqual({
    createdAt: expect.stringMatching(/^\d{4}-.*T.*Z$/),
    around: [8, "house", ["Walls"], [{ height: 3 }]],
    found: [["Walls", "Use <mark>bricks</mark>"]],
    history: [
      ["pending", "ann"],
      ["completed", "ann"],
    ],
    checks: [],
    fields: ["id", "by", "finalStatus", "task"],
  })
})
