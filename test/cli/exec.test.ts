import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { cleanEnv } from "../support/cli.ts"
import { curlChat, newExecProject, snapCommand } from "../support/gateway.ts"
import { fixture, until, untilGone } from "../support/processes.ts"

const fiveCalls = `for i in 1 2 3 4 5; do ${curlChat()}; done`
const innerSnap = snapCommand.join(" ")

test("a program that ignores refusals is capped and fails, and the same id goes on under the same budget", async () => {
  using project = newExecProject()
  const { provider } = project
  const first = await project.exec(["--budget", "0.10", "--id", "job"], fiveCalls)
  expect([first.code, provider.calls.length]).toEqual([1, 3])
  expect(first.stderr).toMatch(/Refused 2 calls\. The budget of run job is used up.*\n.*Spent \$0\.105 on 3 calls/)

  expect((await project.exec(["--id", "job"], curlChat())).code).toBe(1)
  expect(provider.calls).toHaveLength(3)

  const raised = await project.exec(["--id", "job", "--budget", "0.2", "--strict"], fiveCalls)
  expect(raised.stderr).toContain("refused a call that may cost up to")
  expect(provider.bill()).toBeWithin(0.13, 0.2)
  expect((await project.show("job")).costUsd).toBeCloseTo(provider.bill(), 8)
})

test("the program has its input, output, arguments and exit code, and snap says that it saw no call", async () => {
  using project = newExecProject()
  const argv = ["sh", "-c", 'cat; echo "$@"; exit 7', "sh", "--help", "--budget", "", "--", "sk-confidential"]
  expect(await project.snap(["exec", "--", ...argv], { stdin: "in\n" })).toMatchObject({
    code: 7,
    stdout: "in\n--help --budget  -- sk-confidential\n",
    stderr: expect.stringContaining("No call to a model was seen"),
  })
  const task = await project.show(1)
  expect(task).toMatchObject({ name: "exec:sh", status: "failed" })
  expect(JSON.stringify(task)).not.toContain("confidential")
})

test("a program that cannot be started, or none, gets a plain message", async () => {
  using project = newExecProject()
  expect(await project.snap(["exec", "--", "./absent"])).toMatchObject({
    code: 127,
    stderr: 'snap: Cannot start "./absent": there is no such program.\n',
  })
  expect(await project.snap(["exec"])).toMatchObject({ code: 2, stderr: expect.stringContaining("Name a program") })
})

test("on a terminal the program reads keys, and gets Ctrl-C, a resize and a kill once each", async () => {
  using project = newExecProject()
  const program = `
    const say = (...words) => console.log("<" + words.join(" ") + ">")
    for (const name of ["SIGINT", "SIGWINCH"]) process.on(name, () => say(name))
    process.on("SIGTERM", () => process.exit(5))
    process.stdin.on("data", (line) => say("read", String(line).trim()))
    say("terminal", ...[0, 1, 2].map(require("node:tty").isatty), process.stdout.columns)`
  writeFileSync(join(project.path, "program.cjs"), program)
  let screen = ""
  await using child = Bun.spawn([...snapCommand, "exec", "--", process.execPath, "program.cjs"], {
    cwd: project.path,
    env: cleanEnv(project.options.env),
    terminal: { cols: 91, rows: 20, data: (_, bytes) => (screen += Buffer.from(bytes)) },
  })
  const shows = (text) => until(() => screen.includes(text), text)
  await shows("<terminal")
  child.terminal.write("\x03")
  await shows("<SIGINT>")
  child.terminal.resize(70, 20)
  await shows("<SIGWINCH>")
  child.terminal.write("hello\n")
  await shows("<read")
  child.kill("SIGTERM")
  expect(await child.exited).toBe(5)
  expect(screen.match(/<.*>/g)).toEqual(["<terminal true true true 91>", "<SIGINT>", "<SIGWINCH>", "<read hello>"])
})

test("a signal that ends the program ends snap in the same way, and snap cancel stops it", async () => {
  using project = newExecProject()
  await using killed = project.start([], "echo started; exec sleep 600")
  await killed.says(/started/)
  killed.kill("SIGINT")
  expect((await killed.ended()).code).toBe(130)

  await using cancelled = project.start([], "echo started; exec sleep 600")
  await cancelled.says(/started/)
  await project.snap(["cancel", "2"])
  expect(await cancelled.ended()).toMatchObject({ code: 143, stderr: expect.stringContaining("was cancelled") })
})

test("after kill -9 the program is stopped, its open call counts, and the same id goes on", async () => {
  using project = newExecProject()
  await using first = project.start(
    ["--id", "job", "--budget", "1"],
    `echo "pid $$."; ${curlChat("[hold]")}; exec sleep 600`,
  )
  const [, pid] = await first.says(/pid (\d+)\./)
  await until(() => project.provider.calls.length === 1)
  first.kill("SIGKILL")
  await untilGone([Number(pid)])

  expect((await project.exec(["--id", "job"], curlChat())).code).toBe(0)
  const lost = await project.show(1)
  expect(lost).toMatchObject({ status: "dead", calls: [{ origin: "reserved" }] })
  expect(lost.costUsd).toBeGreaterThanOrEqual(project.provider.calls[0].usd)
})

test("a snap under snap exec books nothing twice, and waits for no money that it holds itself", async () => {
  using project = newExecProject()
  writeFileSync(join(project.path, "job.sh"), curlChat())
  // There is room for one worst case at a time, and not for two.
  await project.snap(["budget", "set", "day", "0.1", "--strict"])
  const nested = await project.exec([], `${innerSnap} exec -- sh job.sh && ${innerSnap} run ${fixture("gateway.ts")}`)
  expect(nested).toMatchObject({ code: 0, stderr: expect.stringContaining("gateway of task #1, and are booked to") })
  expect(project.provider.calls).toHaveLength(2)
  expect((await project.show(1)).costUsd).toBeCloseTo(project.provider.bill(), 8)
  expect((await project.snap(["cost", "--json"])).json().total.costUsd).toBeCloseTo(project.provider.bill(), 8)
})

test("an inner budget holds in a database of its own, and is never silently left out", async () => {
  using project = newExecProject()
  writeFileSync(join(project.path, "job.sh"), fiveCalls)
  const inner = (flags) => `${innerSnap} exec --budget 0.05 ${flags} -- sh job.sh`
  const { stderr } = await project.exec(["--budget", "1"], `${inner("")}; ${inner("--db inner.db")}`)
  expect(stderr).toMatch(/Refused 5 calls.*a database of its own.*Refused 3 calls/s)
  expect(project.provider.calls).toHaveLength(2)
  for (const flags of [[], ["--db", "inner.db"]])
    expect((await project.show(1, ...flags)).costUsd).toBeCloseTo(project.provider.bill(), 8)
})
