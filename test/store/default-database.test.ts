import { Database } from "bun:sqlite"
import { expect, test } from "bun:test"
import { existsSync, mkdirSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { cleanEnv, root, snap, tempFolder } from "../support/cli.ts"
import { addWorktree, git, makeRepository } from "../support/git.ts"
import { startMcp } from "../support/mcp.ts"

/** A home folder of the test's own, in which all paths are relative. */
const newHome = () => {
  const folder = tempFolder()
  const at = (path) => join(folder.path, path)
  const env = { HOME: folder.path }
  const write = (path, text = "") => {
    mkdirSync(dirname(at(path)), { recursive: true })
    writeFileSync(at(path), text)
  }
  const made = (path) => {
    mkdirSync(at(path), { recursive: true })
    return at(path)
  }
  const run = (path, ...args) => snap(args, { cwd: made(path), env })
  return {
    ...folder,
    at,
    env,
    write,
    run,
    db: (path) => at(join(path, ".snap/snap.db")),
    /** A database as the first release left it, with nothing beside it. An empty file is a valid one. */
    oldDatabase: (path) => write(join(path, ".snap/snap.db")),
    repository: (path, ...flags) => makeRepository(at(path), ...flags),
    worktree: (of, path) => addWorktree(at(of), at(path)),
    serve: (path) => startMcp({ cwd: made(path), env }),
    /** Enqueues a task from a folder, and tells which databases then exist and which has the task. */
    use: async (path) => {
      const name = crypto.randomUUID()
      const { code, stderr } = await run(path, "enqueue", name)
      expect(code, stderr).toBe(0)
      const files = [...new Bun.Glob("**/.snap/snap.db").scanSync({ cwd: folder.path, dot: true })]
      const holder = files.find((file) => {
        if (Bun.file(at(file)).size === 0) return false
        using database = new Database(at(file))
        return database.query("SELECT 1 FROM snap_tasks WHERE name = ?").get(name)
      })
      return { folder: dirname(dirname(holder)), warning: /warning: (.*)/.exec(stderr)?.[1], stderr }
    },
  }
}

const quietly = (folder) => ({ folder, warning: undefined })

test("a repository's subfolders and worktrees share one database, which outlasts the worktrees", async () => {
  using home = newHome()
  home.repository("app")
  home.worktree("app", "beside")
  home.worktree("app", "app/.worktrees/inside")
  const first = await home.use("beside/packages/a")
  expect(first).toMatchObject({ ...quietly("app"), stderr: expect.stringContaining(home.db("app")) })
  for (const folder of ["app/packages/b", "app/.worktrees/inside"]) {
    const later = await home.use(folder)
    expect(later).toMatchObject(quietly("app"))
    expect(later.stderr).not.toContain("new database")
  }
  expect(git(home.at("app"), "status", "--porcelain", "--", ".snap")).toBe("")
  git(home.at("app"), "worktree", "remove", home.at("beside"))
  expect((await home.run("app", "list", "--json")).stdout.match(/"pending"/g)).toHaveLength(3)
})

test("a program makes its database at the root too, and says so on stderr alone", async () => {
  using home = newHome()
  home.repository("app")
  home.write(
    "app/web/main.ts",
    `import { task } from "${join(root, "src/index.ts")}"\nawait task({ name: "job" }, () => {}).delay()`,
  )
  const { stdout, stderr } = Bun.spawnSync([process.execPath, "main.ts"], {
    cwd: home.at("app/web"),
    env: cleanEnv(home.env),
  })
  expect([`${stdout}`, `${stderr}`]).toEqual(["", expect.stringContaining(home.db("app"))])
})

test("a submodule is a subfolder of its superproject, in every worktree", async () => {
  using home = newHome()
  home.repository("lib")
  const app = home.repository("app")
  git(app, "submodule", "add", "-q", home.at("lib"), "vendor/lib")
  git(app, "commit", "-q", "-m", "Add a submodule")
  git(home.worktree("app", "beside"), "submodule", "update", "-q", "--init")
  for (const folder of ["app/vendor/lib", "beside/vendor/lib"])
    expect(await home.use(folder)).toMatchObject(quietly("app"))
})

test("where git records no main checkout, the worktrees share a database in the git folder", async () => {
  using home = newHome()
  git(home.path, "clone", "-q", "--bare", home.repository("origin"), "bare.git")
  home.worktree("bare.git", "one")
  home.worktree("bare.git", "two")
  for (const folder of ["one", "two"]) expect(await home.use(folder)).toMatchObject(quietly("bare.git"))
  home.repository("main", "--separate-git-dir", home.at("apart.git"))
  home.worktree("main", "three")
  for (const folder of ["main", "three"]) expect(await home.use(folder)).toMatchObject(quietly("apart.git"))
})

test.each([false, true])("a new database in the home folder (under git: %p) captures no repository", async (isGit) => {
  using home = newHome()
  if (isGit) home.repository(".")
  expect(await home.use("early")).toMatchObject(quietly("early"))
  expect(await home.use(".")).toMatchObject(quietly("."))
  home.repository("code/app")
  expect(await home.use("code/app/src")).toMatchObject(quietly("code/app"))
  expect(await home.use("notes")).toMatchObject(quietly("."))
})

test("a database that lies above a repository is still used, with a remedy that works", async () => {
  using home = newHome()
  home.oldDatabase(".")
  home.repository("app")
  home.worktree("app", "beside")
  expect(await home.use(".")).toMatchObject(quietly("."))
  const { folder, warning } = await home.use("beside")
  expect([folder, warning]).toEqual([".", expect.stringContaining(`${home.db(".")} lies above`)])
  expect((await home.run("app", "status", "--json")).json().warnings).toEqual([warning])

  await home.run("app", .../run "snap (.*?)"/.exec(warning)[1].split(" "))
  for (const folder of ["app", "beside"]) expect(await home.use(folder)).toMatchObject(quietly("app"))
})

test("a worktree that found a database above it keeps that one, until it is told otherwise", async () => {
  using home = newHome()
  home.repository("app")
  home.worktree("app", "beside")
  for (const folder of [".", "app"]) home.oldDatabase(folder)
  const { folder, warning } = await home.use("beside")
  expect(folder).toBe(".")
  writeFileSync(/empty file (\S+)\./.exec(warning)[1], "")
  expect(await home.use("beside")).toMatchObject(quietly("app"))
})

test("a database that a subfolder or a worktree has already is still used, and can be joined to the rest", async () => {
  using home = newHome()
  home.repository("app")
  home.worktree("app", "beside")
  home.oldDatabase("app/web")
  for (const folder of ["app/web/src", "beside/web"]) expect(await home.use(folder)).toMatchObject(quietly("app/web"))

  home.oldDatabase("beside")
  const { folder, warning } = await home.use("beside")
  expect([folder, warning]).toEqual(["beside", expect.stringContaining("deleted with this one")])
  const joined = await home.run("beside", .../run "snap (.*?)"/.exec(warning)[1].split(" "))
  expect(joined.stdout).toContain("1 task")
  expect(await home.use("app/web")).toMatchObject({ folder: "app/web", warning: expect.stringContaining("do not see") })
})

test("a mark is on the same file whichever worktree its path is in", async () => {
  using home = newHome()
  home.repository("app")
  home.worktree("app", "beside")
  home.worktree("app", "app/.worktrees/inside")
  home.repository("other")
  await using main = await home.serve("app")
  await using linked = await home.serve("beside/src")
  await linked.call("connect", { worker_id: "ann" })
  await linked.call("mark_file", { agent: "ann", file: "src/a.ts" })
  await main.call("connect", { worker_id: "bob" })
  for (const folder of ["app", "beside", "app/.worktrees/inside"]) {
    const reply = await main.call("mark_file", { agent: "bob", file: home.at(`${folder}/src/a.ts`) })
    expect(JSON.stringify(reply.warnings)).toContain("ann")
  }
  const refusal = await main.refused("mark_file", { agent: "bob", file: home.at("other/src/a.ts") })
  expect(JSON.stringify(refusal)).toContain("INVALID_PATH")
})

test.each([
  ["data/work.db", "data/work.db"],
  ["task-graph/tasks.db", ".snap/snap.db"],
])("server.db_path: %s means the main checkout's, from a worktree too", async (configured, file) => {
  using home = newHome()
  home.write("app/task-graph/config.yaml", `server:\n  db_path: ${configured}\n`)
  home.repository("app")
  home.worktree("app", "beside")
  await using _ = await home.serve("beside")
  expect(["app", "beside"].map((folder) => existsSync(home.at(`${folder}/${file}`)))).toEqual([true, false])
})

test("naming a worktree's own database draws a warning when that makes one", async () => {
  using home = newHome()
  home.repository("app")
  home.worktree("app", "beside")
  const enqueue = async () => (await home.run("beside", "enqueue", "job", "--db", ".snap/snap.db")).stderr
  expect(await enqueue()).toContain(`To share one, name ${home.db("app")}`)
  expect(await enqueue()).not.toContain("warning")
})

test("attachments kept as files are read from every checkout, also after their worktree is gone", async () => {
  using home = newHome()
  home.write("app/task-graph/config.yaml", "server:\n  default_page_size: 20\n")
  home.repository("app")
  home.worktree("app", "beside")
  await using main = await home.serve("app")
  await using linked = await home.serve("beside")
  await main.call("create", { id: "a", title: "A" })
  for (const [server, content] of [
    [main, "from the main checkout"],
    [linked, "from the worktree"],
  ])
    await server.call("attach", { task: "a", type: "note", content, store_as_file: true })
  const contents = async (server) =>
    (await server.call("attachments", { task: "a", include_content: true })).attachments.map(({ content }) => content)
  expect(await contents(linked)).toEqual(["from the main checkout", "from the worktree"])
  git(home.at("app"), "worktree", "remove", "--force", home.at("beside"))
  expect(await contents(main)).toEqual(["from the main checkout", "from the worktree"])
})

test("an agent in a submodule has the superproject's playbooks", async () => {
  using home = newHome()
  home.write("app/task-graph/workflow-ours.yaml", "name: ours\n")
  git(home.repository("app"), "submodule", "add", "-q", home.repository("lib"), "lib")
  await using server = await home.serve("app/lib")
  expect((await server.attempt("connect", { workflow: "ours" })).isError).toBe(false)
})

test("an agent that connects is told of a database above its repository", async () => {
  using home = newHome()
  home.oldDatabase(".")
  home.repository("app")
  await using server = await home.serve("app")
  expect((await server.call("connect")).warnings).toEqual([expect.stringContaining("lies above")])
})

test("tokencast's server, given a folder of a worktree as its project, uses the repository's database", async () => {
  using home = newHome()
  home.repository("app")
  home.worktree("app", "beside")
  await home.run(".", "shims", "bin", "--only", "tokencast-mcp")
  Bun.spawnSync([home.at("bin/tokencast-mcp"), "--project-dir", home.at("beside/web")], {
    cwd: home.path,
    env: cleanEnv({ ...home.env, XDG_STATE_HOME: home.at("state") }),
  })
  expect(["app", "beside/web"].map((folder) => existsSync(home.db(folder)))).toEqual([true, false])
})
