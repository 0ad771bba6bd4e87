/** Programs that hold an engine, run as real processes. */
import { expect, test } from "bun:test"
import { existsSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { root } from "../support/cli.ts"
import { newDatabase } from "../support/database.ts"
import { writeProject } from "../support/engine.ts"
import { startSnap } from "../support/processes.ts"

const greet = 'IMPORTS\nexport const greet = task({ name: "greet" }, () => "hello")'
const run = (cwd, ...command) => startSnap([], { cwd, command, env: { HOME: cwd } }).ended()

test.each([
  ["Engine.layer", 'Engine.layer({ tasks: "greet.ts" })'],
  ["Snap.layer", "Snap.layer"],
])("delay goes to the database under %s, also once that has closed", async (_, layer) => {
  await using store = await newDatabase("postgres")
  const app = writeProject(store.folder, {
    "app.ts": `import * as Effect from "effect/Effect"
      import { databaseLayer, Engine, Snap } from "snap-orchestrator/effect"
      import { greet } from "./greet.ts"
      const database = databaseLayer({ db: process.argv[2] })
      await Effect.promise(() => greet.delay()).pipe(Effect.provide(${layer}), Effect.provide(database), Effect.runPromise)
      await greet.delay()`,
    "greet.ts": greet,
  })
  symlinkSync(join(root, "node_modules/effect"), join(store.folder, "node_modules/effect"))
  expect((await run(store.folder, process.execPath, app, store.db)).code).toBe(0)
  expect(await store.query("SELECT name FROM snap.tasks")).toHaveLength(2)
  expect(existsSync(join(store.folder, ".snap"))).toBe(false)
})

const appFor = (tasks, body = "console.log(await engine.result(await greet.delay()))") => `
  import { Engine } from "snap-orchestrator"
  import { greet } from "./jobs/greet.ts"
  if (import.meta.main) {
    await using engine = new Engine({ db: ":memory:", tasks: ${tasks} })
    await engine.start()
    ${body}
  }`

test.each([
  ["an entry file", '"all.ts"'],
  ["the program itself", "import.meta.path"],
])("tasks are found that %s only imports", async (_, tasks) => {
  await using store = await newDatabase()
  const app = writeProject(store.folder, {
    "app.ts": appFor(tasks),
    "all.ts": 'import "./jobs/index"',
    "jobs/index.ts": 'import {\n  greet,\n} from "./greet.ts"\nvoid greet',
    "jobs/greet.ts": greet,
  })
  expect(await run(store.folder, process.execPath, app)).toMatchObject({ stdout: "hello\n", stderr: "" })
})

test.each([
  ["has no task", "export {}", "This engine has nothing to run"],
  [
    "has its own, and imports others",
    'IMPORTS\nimport "./jobs/greet.ts"\ntask({ name: "own" }, () => {})',
    'This engine does not run "greet"',
  ],
])("an engine says so if its file %s", async (_, source, warning) => {
  await using store = await newDatabase()
  const app = writeProject(store.folder, {
    "app.ts": appFor('"all.ts"', "console.log(greet.name)"),
    "all.ts": source,
    "jobs/greet.ts": greet,
  })
  expect(await run(store.folder, process.execPath, app)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(warning),
  })
})

test.each([
  ["bundled", ["--target", "bun"], [process.execPath, "out"]],
  ["compiled", ["--compile"], ["./out"]],
])("a %s program runs inline tasks, and refuses others with the remedy", async (_, flags, command) => {
  await using store = await newDatabase()
  writeProject(store.folder, {
    "app.ts": appFor("import.meta.path"),
    "jobs/greet.ts": greet.replace('"greet"', '"greet", isolation: process.argv[2]'),
  })
  const build = (...more) =>
    run(store.folder, process.execPath, "build", "app.ts", "--outfile", "out", ...flags, ...more)
  await build()
  expect((await run(store.folder, ...command, "inline")).stdout).toBe("hello\n")
  const refused = await run(store.folder, ...command, "process")
  expect(refused.code).toBe(1)
  expect(refused.stderr).toContain('The task "greet" needs a process of its own')
  if (flags[0] === "--compile") return
  await build("--external", "snap-orchestrator")
  expect((await run(store.folder, ...command, "process")).stdout).toBe("hello\n")
})
