import { expect, test } from "bun:test"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { cleanEnv, cliPath, snap, tempFolder } from "../support/cli.ts"
import { writeProject } from "../support/engine.ts"
import { fixture, journal, startSnap, until } from "../support/processes.ts"

const sum = `IMPORTS
  console.log("noise at load time")
  const double = task({ name: "double", maxRetries: 0 }, (n) => { console.log("noise"); if (n < 0) throw new Error("negative"); return n * 2 })
  const total = task({ name: "total", isolation: "inline" }, (parts) => console.log("inline noise") ?? parts.reduce((a, b) => a + b, 0))
  export default workflow((flow, { numbers = "1,2" }) => ({ sum: flow.add(total, numbers.split(",").map((n) => flow.add(double, Number(n)))) }))`

const project = (files) => {
  const folder = tempFolder()
  writeProject(folder.path, files)
  return { ...folder, snap: (...args) => snap(args, { cwd: folder.path }) }
}

test("the last value of a parameter counts, the result goes to stdout, and plain progress to stderr", async () => {
  using folder = project({ "sum.ts": sum })
  const run = await folder.snap("run", "sum.ts", "--param", "numbers=9", "--param", "numbers=1,2,3")
  expect([run.code, run.json()]).toEqual([0, { sum: 12 }])
  expect(run.stderr).toMatch(/#4 total: completed\nRun sum-\w+ completed after .*: 4 tasks\.\n$/)
  expect(run.stderr).not.toContain("\u001b")
  expect(readFileSync(join(folder.path, ".snap/.gitignore"), "utf8")).toBe("*\n")
})

test("--json reports a failed run with each task, and exits 1", async () => {
  using folder = project({ "sum.ts": sum })
  const run = await folder.snap("run", "sum.ts", "--id", "r", "--param", "numbers=1,-2", "--json")
  expect(run.code).toBe(1)
  expect(run.json()).toMatchObject({
    run: "r",
    status: "failed",
    result: null,
    costUsd: 0,
    tasks: [
      { id: expect.any(String), name: "double", status: "completed", attempts: 1, result: 2, error: null },
      { name: "double", status: "failed", attempts: 1, result: null, error: { message: "negative" } },
      { name: "total", status: "skipped", attempts: 0, error: { message: "needs #2 double (failed)" } },
    ],
  })
  expect(run.stderr).toContain("snap retry r && snap run sum.ts --id r --param numbers=1,-2")
})

test("the same id gives the stored result, and a changed graph under it is refused", async () => {
  using folder = project({ "sum.ts": sum })
  const first = await folder.snap("run", "sum.ts", "--id", "r", "--json")
  expect((await folder.snap("run", "sum.ts", "--id", "r", "--json")).json()).toEqual(first.json())
  const changed = await folder.snap("run", "sum.ts", "--id", "r", "--param", "numbers=1,2,3")
  expect(changed).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining('it had 2 of "double" and would now have 3'),
  })
  writeProject(folder.path, { "sum.ts": sum.replace('"1,2"', '"1,5"') })
  expect((await folder.snap("run", "sum.ts", "--id", "r")).stderr).toContain(
    "the inputs, the dependencies or the returned value differ",
  )
  expect((await folder.snap("list", "--json")).json()).toHaveLength(3)
})

test("a run works on its own tasks only", async () => {
  using folder = project({ "sum.ts": sum })
  await folder.snap("enqueue", "double", "21")
  await folder.snap("run", "sum.ts")
  expect((await folder.snap("show", "1", "--json")).json()).toMatchObject({ status: "pending", attempts: 0 })
})

const definition = (name, options = "") => `task({ name: "${name}", ${options} }, (input) => input)`
const using = (body) => `IMPORTS\nconst t = ${definition("t")}\nexport default workflow((flow) => { ${body} })`

test.each(
  [
    ["a missing file", undefined, /There is no file or folder .*bad\.ts/],
    ["a syntax error", "const a = 1\nconst b = (", /Cannot load .*SyntaxError: .*bad\.ts:2:/],
    ["a missing import", 'import "./absent.ts"', /Cannot find module '\.\/absent\.ts'/],
    ["a throw at load time", '\nthrow new Error("no config")', /no config \(at .*bad\.ts:2:/],
    ["no default export", "export const a = 1", /has no default export/],
    ["a default export of another kind", "export default 5", /not a workflow/],
    ["a field of a node", using("flow.add(t, { x: flow.add(t).x })"), /A node has no value.*bad\.ts:3/],
    ["a spread node", using("flow.add(t, { ...flow.add(t), y: 2 })"), /A node has no value/],
    ["a misspelt dependsOn", using("flow.add(t, 1, { depends_on: flow.add(t) })"), /unknown option depends_on/],
    [
      "a task defined too late",
      using(`flow.add(${definition("late")})`),
      /"late" is defined while the workflow's function runs/,
    ],
    ["a duplicate task name", `${using("flow.add(t)")}\n${definition("t")}`, /The task name "t" is defined twice/],
    ["a misspelt option", `${using("")}\n${definition("u", "retries: 2")}`, /"u" .* bad option: .*retries/],
    ["a bad duration", `${using("")}\n${definition("u", 'timeout: "soon"')}`, /"soon" is not a duration/],
    ["a bad schedule", `${using("")}\n${definition("u", 'cron: "61 * * * *"')}`, /cron "61 \* \* \* \*"/],
    [
      "a cycle",
      using('flow.add(t, 1, { key: "a", dependsOn: "b" }); flow.add(t, 2, { key: "b", dependsOn: "a" })'),
      /cycle: t \(b\) -> t \(a\) -> t \(b\)/,
    ],
    ["an unknown dependency", using('flow.add(t); flow.add(t, 1, { dependsOn: "ghost" })'), /depends on "ghost"/],
    [
      "a value that cannot be stored",
      using("flow.add(t); flow.add(t, { a: [() => {}] })"),
      /Cannot store t's input\.a\[0\]: it is a function.*bad\.ts:3/,
    ],
    [
      "a node used as a value",
      using('flow.add(t, "id " + flow.add(t))'),
      /A node has no value while the graph is built/,
    ],
  ].map(([name, text, message]) => ({ name, text, message })),
)("$name gets one message, and stores nothing", async ({ text, message }) => {
  using folder = project(text === undefined ? { "other.ts": "" } : { "bad.ts": text })
  const run = await folder.snap("run", "bad.ts")
  expect(run).toMatchObject({ code: 1, stdout: "", stderr: expect.stringMatching(message) })
  expect(run.stderr).toMatch(/^snap: [^\n]+\n$/)
  if (existsSync(join(folder.path, ".snap")))
    expect((await folder.snap("status", "--json")).json()).toMatchObject({ counts: {}, runs: [] })
})

test("a database that cannot be written is named", async () => {
  using folder = project({ "sum.ts": sum.replace('console.log("noise at load time")', "") })
  mkdirSync(join(folder.path, "folder.db"))
  for (const [db, cause] of [
    ["sum.ts/snap.db", "not a folder"],
    ["folder.db", "it is a folder"],
    ["mysql://me:pw@127.0.0.1/x", "mysql://127.0.0.1/x: only"],
  ]) {
    const run = await folder.snap("run", "sum.ts", "--db", db)
    expect(run).toMatchObject({ code: 1, stderr: expect.stringMatching(/^snap: Cannot use the database [^\n]+\n$/) })
    expect(run.stderr).toContain(cause)
  }
})

test("wrong usage exits 2", async () => {
  const cases = [
    [],
    ["a.ts", "--workers", "0"],
    ["a.ts", "--param", "bare"],
    ["a.ts", "--db", ""],
    ["a.ts", "--heartbeat-timeout", "soon"],
    ["a.ts", "--stop-timeout", "60"],
    ["a.ts", "--budget", "five"],
  ]
  for (const run of await Promise.all(cases.map((args) => snap(["run", ...args])))) {
    expect(run).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("See: snap run --help") })
  }
})

test("a file that loads here but not in a task's process ends the run with the cause, and burns no retry", async () => {
  using folder = project({ "odd.ts": `${using("flow.add(t)")}\nif (process.send) throw new Error("only in a child")` })
  expect(await folder.snap("run", "odd.ts")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/snap: A process for .* only in a child/),
  })
  expect((await folder.snap("show", "1", "--json")).json().status).toBe("pending")
})

test("Ctrl-C stops the run, says how to go on, and exits 130", async () => {
  using folder = tempFolder()
  const log = join(folder.path, "log")
  const args = ["run", fixture("faults.ts"), "--id", "r", "--param", `log=${log}`, "--stop-timeout", "50ms"]
  await using run = startSnap(args, { cwd: folder.path })
  await until(() => journal(log).length === 4)
  run.kill("SIGINT")
  expect(await run.ended()).toMatchObject({
    code: 130,
    stderr: expect.stringMatching(/Run r stopped .*3 completed, 2 pending.*\nTo go on: snap run/),
  })
  writeFileSync(`${log}.go`, "")
  expect((await snap(args, { cwd: folder.path })).code).toBe(0)
})

test("on a terminal, progress is a table that redraws", async () => {
  using folder = project({ "sum.ts": sum })
  let screen = ""
  const terminal = { cols: 80, rows: 24, data: (_, bytes) => (screen += Buffer.from(bytes)) }
  const child = Bun.spawn([process.execPath, cliPath, "run", "sum.ts"], {
    cwd: folder.path,
    env: cleanEnv({ TERM: "xterm" }),
    terminal,
  })
  expect(await child.exited).toBe(0)
  await until(() => screen.includes('"sum": 6'))
  child.terminal.close()
  expect(screen).toContain("\u001b[J")
  expect(Bun.stripANSI(screen)).toMatch(/double {2}█{20} {2}2\/2/)
  expect(screen).not.toContain("double: completed")
})

test("a run that cannot go on says why", async () => {
  using folder = project({ "sum.ts": sum })
  await folder.snap("pause")
  await using run = startSnap(["run", "sum.ts"], { cwd: folder.path })
  await run.says(/#1 double: all tasks are paused/)
  await folder.snap("resume")
  expect((await run.ended()).json()).toEqual({ sum: 6 })
})

test("a file that loads in a task's process and lacks the task there ends the run too", async () => {
  using folder = project({ "odd.ts": using("flow.add(t)").replace('name: "t"', 'name: process.send ? "other" : "t"') })
  expect(await folder.snap("run", "odd.ts")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/snap: .* does not define the task "t"/),
  })
})
