import { expect, test } from "bun:test"
import { chmodSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { digestOf } from "../../src/platform/worktree.ts"
import { root, snap, tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { addWorktree, git, makeRepository } from "../support/git.ts"
import { newProject } from "../support/mcp.ts"

const checks = (isolation) => `
  import { readFileSync } from "node:fs"
  import { task } from ${JSON.stringify(join(root, "src/index.ts"))}
  const loadedIn = process.cwd()
  export const part = task({ name: "part", maxRetries: 0 }, () => readFileSync("code.txt", "utf8"))
  export const tests = task({ name: "tests", maxRetries: 0, isolation: "${isolation}" }, (_, ctx) => {
    if (readFileSync(loadedIn + "/code.txt", "utf8") === "broken") throw new Error("1 failure")
    return ctx.add(part)
  })`

/** A repository with a checked gate and one task. `ann` works in `side`, and workers run in `main`. */
const newRepository = async (dialect = "sqlite", isolation = "process") => {
  const project = await newProject(dialect, {
    "main/code.txt": "good",
    "main/.gitignore": "*.log",
    "main/workflows/tests.ts": checks(isolation),
    "main/task-graph/workflows.yaml": "gates: { status:completed: [{ type: gate/tests, task: tests }] }",
  })
  const main = makeRepository(join(project.folder, "main"))
  const side = addWorktree(main, join(project.folder, "side"))
  const run = (cwd, ...args) => snap(args, { cwd, env: project.env })
  await run(main, "task", "create", "T")
  const work = (cwd = main) => run(cwd, "worker", "--until-idle")
  const agentIn = async (cwd) => {
    const server = await project.serve({ cwd, args: ["--tools", "core"] })
    await server.call("connect", { worker_id: "ann" })
    await server.call("claim_next", { worker_id: "ann" })
    const complete = { worker_id: "ann", task: "1", status: "completed" }
    return {
      complete: () => server.call("update", complete),
      whyNot: async () => (await server.refused("update", complete)).details,
      check: async (workerIn = main, meanwhile = () => {}) => {
        const { id } = await server.call("enqueue", { name: "tests", for_task: "1" })
        meanwhile()
        await work(workerIn)
        return server.call("get", { task: id })
      },
    }
  }
  return { ...project, main, side, run, work, agentIn }
}

test.each(dialects)(
  "on %s, a check tests the claimant's worktree, and counts until files there change",
  async (dialect) => {
    await using repository = await newRepository(dialect)
    const { write, side, main, run } = repository
    const ann = await repository.agentIn(side)
    write("side/code.txt", "broken")
    expect((await ann.check()).error).toContain("1 failure")
    expect(await ann.whyNot()).toContain("is failed")

    write("side/code.txt", "fixed")
    expect((await ann.check()).result).toBe("fixed")
    write("side/new.txt", "")
    expect(await ann.whyNot()).toContain(`files in ${side} have changed`)
    expect((await run(main, "task", "complete", "1", "--force")).stderr).toContain("have changed")

    rmSync(join(side, "new.txt"))
    write("side/test.log", "ignored")
    write("main/code.txt", "another's")
    git(side, "commit", "-qam", "Fix")
    expect(await ann.complete()).not.toHaveProperty("warnings")
  },
)

test.each(["pooled", "inline"])(
  "a %s check runs in the worktree too, with the worker's own code",
  async (isolation) => {
    await using repository = await newRepository("sqlite", isolation)
    const { write, side } = repository
    const ann = await repository.agentIn(side)
    write("side/code.txt", "broken")
    write("side/workflows/tests.ts", checks(isolation).replace('"broken"', '"never"'))
    write("side/bunfig.toml", 'preload = ["./exit.ts"]')
    write("side/exit.ts", "process.exit(0)")
    expect((await ann.check()).error).toContain("1 failure")
  },
)

test("a claim from the shell is checked where it was made, whoever asks for the check", async () => {
  await using repository = await newRepository()
  const { write, side, main, run, work } = repository
  await run(side, "task", "claim", "--agent=ann")
  write("side/code.txt", "broken")
  expect((await run(main, "task", "complete", "1")).stderr).toContain('"snap task check 1"')
  expect((await run(main, "task", "check", "1")).stdout).toContain("Enqueued tests #2")
  await work()
  expect((await run(main, "task", "complete", "1")).stderr).toContain("is failed")
  write("side/code.txt", "fixed")
  await run(main, "task", "check", "1")
  await work()
  expect(await run(main, "task", "complete", "1")).toMatchObject({ code: 0, stderr: "" })
  await run(main, "task", "restart", "1")
  expect((await run(main, "task", "complete", "1")).stderr).toContain("before the task was reopened")
})

test("in a shared checkout a check counts, with a warning that says what it tested", async () => {
  await using repository = await newRepository()
  const { main, run } = repository
  const ann = await repository.agentIn(main)
  await ann.check()
  const { warnings } = await ann.complete()
  expect(warnings).toEqual([
    expect.stringMatching(`tested ${main} .* at commit ${git(main, "rev-parse", "--short", "HEAD")}`),
  ])
  expect((await run(main, "show", "1")).stdout).toContain(`tested ${main}`)
})

test("a worker of another clone tests its own files, and the warning says so", async () => {
  await using repository = await newRepository()
  const { write, folder, main, side } = repository
  git(folder, "clone", "-q", main, "far")
  const ann = await repository.agentIn(side)
  write("side/code.txt", "mine")
  expect((await ann.check(join(folder, "far"))).result).toBe("good")
  expect((await ann.complete()).warnings).toEqual([expect.stringContaining(`not the claimant's worktree ${side}`)])
})

test("a check whose worktree is gone fails, and tests nothing else", async () => {
  await using repository = await newRepository()
  const { main, side } = repository
  const ann = await repository.agentIn(side)
  const moved = () => git(main, "worktree", "move", side, `${side}-moved`)
  expect((await ann.check(main, moved)).error).toContain(`cannot run in ${side}`)
})

test("a digest changes with any file that git does not ignore, and not with a commit", () => {
  using folder = tempFolder()
  const at = (name) => join(folder.path, name)
  for (const name of ["a", "b", "hidden"]) writeFileSync(at(name), name)
  makeRepository(folder.path)
  git(folder.path, "update-index", "--assume-unchanged", "hidden")
  const seen = [digestOf(folder.path)]
  for (const change of [
    () => writeFileSync(at("a"), "A"),
    () => rmSync(at("b")),
    () => chmodSync(at("a"), 0o755),
    () => writeFileSync(at("é \n.txt"), ""),
    () => symlinkSync("nowhere", at("link")),
    () => writeFileSync(at("hidden"), "edited"),
    () => makeRepository(at("inner")),
    () => writeFileSync(at("inner/file"), ""),
  ]) {
    change()
    const digest = digestOf(folder.path)
    expect(seen).not.toContain(digest)
    seen.push(digest)
    git(folder.path, "add", "-A")
    git(folder.path, "commit", "-q", "--allow-empty", "-m", "Change")
    expect(digestOf(folder.path)).toBe(digest)
  }
})
