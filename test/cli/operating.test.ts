import { describe, expect, test } from "bun:test"
import { existsSync, readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { graphMermaid } from "../../src/cli/views/graph-text.ts"
import { diskFinding, sqliteVersionFinding } from "../../src/tasks/diagnosis.ts"
import { echo, gated, hopeless, program } from "../fixtures/basic.ts"
import { snap as cli, tempFolder } from "../support/cli.ts"
import { connect, dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { fixture, startSnap, startWorker, until } from "../support/processes.ts"

const tasks = fixture("basic.ts")

const newPlace = async (options) => {
  const place = await newEngine(tasks, options)
  return { ...place, cli: (...args) => cli([...args, "--db", place.db], { cwd: place.folder }) }
}

describe.each(dialects)("on %s", (dialect) => {
  test("enqueue, see why it waits, work it off, look at it, retry it", async () => {
    await using snap = await newPlace({ dialect, start: false })
    const id = (await snap.cli("enqueue", "flaky", '{"failures": 3}')).stdout.trim()
    await snap.cli("enqueue", "echo", '"after"', "--depends-on", id)
    await snap.cli("enqueue", "misspelt")
    const { stdout: status } = await snap.cli("status")
    expect(status).toMatch(/flaky +1 +#1 +no worker knows this task/)
    expect(status).toMatch(/echo +1 +#2 +waits for #1 flaky \(pending\)/)

    expect((await snap.cli("worker", tasks, "--until-idle")).code).toBe(0)
    const [list, show, graph, refusal] = await Promise.all([
      snap.cli("list"),
      snap.cli("show", "1"),
      snap.cli("graph", "2"),
      snap.cli("retry", "2"),
    ])
    expect(list.stdout).toMatch(/3 +misspelt +ready.*\n2 +echo +skipped.*\n1 +flaky +failed +3/)
    expect(show.stdout).toMatch(/TypeError: attempt 3\n +at .*basic\.ts.*caused by RangeError: the root/s)
    expect(graph.stdout).toBe("#1 flaky [failed]\n#2 echo [skipped]  <- needs #1\n")
    expect(refusal).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("#2 is skipped: it needs #1 flaky (failed)"),
    })

    expect((await snap.cli("retry", "--failed")).stdout).toBe("Retried #1.\n")
    await snap.cli("worker", tasks, "--until-idle")
    expect((await snap.cli("cancel", "3", "--json")).json()).toEqual({ cancelled: [3] })
    expect((await snap.cli("list", "--status", "completed", "--json")).json().map((task) => task.number)).toEqual([
      2, 1,
    ])
  })

  test("a backup made while an engine works is whole, and can be used", async () => {
    await using snap = await newPlace({ dialect })
    await snap.engine.result(await echo.delay(new Date(5)))
    await gated.delay({ log: snap.log })
    await snap.entry()
    const file = join(snap.folder, "copies/copy.db")
    expect((await snap.cli("backup", file)).code).toBe(0)
    expect(await snap.cli("backup", file)).toMatchObject({ code: 1, stderr: expect.stringContaining("exists already") })
    expect(readdirSync(join(snap.folder, "copies"))).toEqual(["copy.db"])
    await using copy = connect(file)
    for (const query of [
      "SELECT num, id, status, input, result FROM snap.tasks ORDER BY num",
      "SELECT * FROM snap.events ORDER BY id",
      "SELECT * FROM snap.attempts",
    ]) {
      expect(await copy.query(query)).toEqual(await snap.query(query))
    }
  })
})

test("logs --follow prints output as it comes, and ends with the task", async () => {
  await using snap = await newPlace()
  const id = await gated.delay({ log: snap.log })
  await using logs = startSnap(["logs", id, "--follow", "--db", snap.db])
  await logs.says(/waiting/)
  writeFileSync(`${snap.log}.go`, "")
  expect(await logs.ended()).toMatchObject({ code: 0, stdout: "waiting\nthrough\n" })
  expect((await snap.cli("logs", id, "--attempt", "2")).stderr).toBe("#1 has had 1 attempt.\n")
})

test("a task's text cannot command the terminal or Mermaid", async () => {
  await using snap = await newPlace()
  await snap.engine.waitForCompletion(
    await program.delay(["sh", "-c", "printf '\\033]0;title\\007\\033[2J' | tee /dev/stderr; exit 1"]),
  )
  for (const command of ["logs", "show"])
    expect((await snap.cli(command, "1")).stdout).toMatch(/^[^\p{Cc}]*(\n[^\p{Cc}]*)*$/u)
  const drawn = graphMermaid({ nodes: [{ number: 1, name: '"]; click t1 <script>' }], edges: [] })
  expect(drawn).toBe('flowchart LR\n  t1["1 #34;#93;#59; click t1 #60;script#62;"]')
})

test("graph draws a workflow file without running it", async () => {
  using folder = tempFolder()
  const { stdout } = await cli(["graph", fixture("faults.ts"), "--format", "mermaid"], { cwd: folder.path })
  expect(stdout).toMatch(/^flowchart LR\n {2}t1\["1 fine"\].*t3 --> t4\n {2}t4 --> t5\n$/s)
  expect(readdirSync(folder.path)).toEqual([])
})

test("enqueue checks its input, and takes it from a file as Windows saves it", async () => {
  await using snap = await newPlace({ start: false })
  expect(await snap.cli("enqueue", "echo", "{oops")).toMatchObject({ code: 2, stderr: expect.stringContaining("JSON") })
  expect(await snap.cli("enqueue", "checked", '{"n": 500}', "--tasks", fixture("typed.ts"))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("input.n"),
  })
  expect((await snap.cli("enqueue", "echo", '{"id": 12345678901234567890}')).stderr).toContain("too large to be exact")
  expect((await snap.cli("enqueue", "two words")).code).toBe(2)
  writeFileSync(join(snap.folder, "input.json"), '\ufeff{\r\n"é": 1}\r\n', "utf16le")
  await snap.cli("enqueue", "echo", "--input-file", "input.json", "--priority", "3")
  expect(await snap.engine.describe(1)).toMatchObject({ input: { é: 1 }, priority: 3 })
})

test("looking where there is no database creates none, and an unknown task is named", async () => {
  using folder = tempFolder()
  expect((await cli(["list", "--json"], { cwd: folder.path })).json()).toEqual([])
  expect((await cli(["list", "--status", ""], { cwd: folder.path })).stderr).toContain("No task matches")
  expect(await cli(["show", "7"], { cwd: folder.path })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"7"'),
  })
  expect(existsSync(join(folder.path, ".snap"))).toBe(false)
})

test("nothing is deleted unless asked, by prune or by a retention period", async () => {
  await using snap = await newPlace()
  await snap.engine.result(await echo.delay(1))
  await snap.engine.stop()
  expect([(await snap.cli("prune")).code, (await snap.cli("prune", "--older-than", "30")).code]).toEqual([2, 2])
  expect((await snap.cli("prune", "--older-than", "1h")).stdout).toBe("Deleted 0 tasks and 0 runs.\n")
  await snap.cli("enqueue", "unknown")
  await using worker = await startWorker(snap.db, tasks, { args: ["--retention", "1s"] })
  await worker.says(/Retention deleted 1 task/)
  expect(await snap.query("SELECT name FROM snap.tasks")).toEqual([{ name: "unknown" }])
})

test("doctor passes a sound database, and warns of old SQLite and network file systems", async () => {
  await using snap = await newPlace({ start: false })
  await snap.cli("enqueue", "orphan")
  const findings = (await snap.cli("doctor", tasks, "--json")).json()
  expect(findings.filter(({ level, check }) => level !== "ok" && check !== "sqlite")).toEqual([
    { check: "workers", level: "warning", message: expect.stringContaining("orphan") },
  ])
  expect(["3.9.0", "3.51.2", "3.51.3", "3.51.10"].map((version) => sqliteVersionFinding(version).level)).toEqual([
    "warning",
    "warning",
    "ok",
    "ok",
  ])
  expect(diskFinding({ type: 0x6969, bavail: 1e9, bsize: 4096 })).toMatchObject({
    level: "warning",
    message: expect.stringContaining("NFS"),
  })
})

test("a worker logs JSON, serves metrics, and traces each attempt with a link to its enqueuer", async () => {
  await using snap = await newPlace({ start: false })
  const spans = []
  using collector = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch: async (request) => {
      spans.push(
        ...(await request.json()).resourceSpans.flatMap((resource) =>
          resource.scopeSpans.flatMap((scope) => scope.spans),
        ),
      )
      return Response.json({})
    },
  })
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url.href, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" }
  await cli(["enqueue", "echo", "--db", snap.db], { cwd: snap.folder, env })
  await using worker = await startWorker(snap.db, tasks, { env, args: ["--log-format", "json", "--metrics-port", "0"] })
  await snap.engine.waitForCompletion(1)
  await snap.engine.waitForCompletion(await hopeless.delay())

  const [url] = await worker.says(/http:\/\/127\.0\.0\.1:\d+\/metrics/)
  const metrics = await until(async () => {
    const text = await (await fetch(url)).text()
    return text.includes('outcome="failed"') && text
  })
  expect(metrics).toMatch(/^snap_tasks\{(?=.*task="echo")(?=.*status="completed").*\} 1$/m)
  expect(metrics).toMatch(/^snap_attempts_total\{(?=.*task="hopeless").*\} 1$/m)

  worker.kill("SIGTERM")
  const { code, stderr } = await worker.ended()
  expect(code).toBe(0)
  expect(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).annotations.outcome),
  ).toContain("failed")
  const named = Object.groupBy(spans, (span) => span.name)
  expect(Object.keys(named).sort()).toEqual(["echo", "hopeless", "snap enqueue"])
  expect(named.echo[0].links).toMatchObject([
    { traceId: named["snap enqueue"][0].traceId, spanId: named["snap enqueue"][0].spanId },
  ])
  expect([named.echo[0].status.code, named.hopeless[0].status.code]).toEqual([0, 2])
})
