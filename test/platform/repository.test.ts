import { afterAll, expect, test } from "bun:test"
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { mainCheckoutOf, repositoryOf } from "../../src/platform/repository.ts"
import { tempFolder } from "../support/cli.ts"
import { addWorktree, git, makeRepository } from "../support/git.ts"

const temp = tempFolder()
afterAll(() => temp[Symbol.dispose]())
const at = (...parts) => join(temp.path, ...parts)
const app = makeRepository(at("app"))

const expectAsGitSays = (folder, main) => {
  const asked = ["--path-format=absolute", "--show-toplevel", "--git-dir", "--git-common-dir"]
  const [worktree, gitDir, commonDir] = git(folder, "rev-parse", ...asked).split("\n")
  expect(repositoryOf(folder)).toEqual({ worktree, isLinked: gitDir !== commonDir, main, commonDir })
}

test("subfolders, worktrees and links to them lead to the main checkout", () => {
  mkdirSync(at("app/src"))
  symlinkSync(at("app/src"), at("link"))
  const worktrees = [addWorktree(app, at("app two")), addWorktree(app, at("app/trees/inner"))]
  for (const folder of [app, at("app/src"), at("link"), ...worktrees]) expectAsGitSays(folder, app)
  expect(repositoryOf(at("link/not/yet"))?.worktree).toBe(app)
})

test("a relative link to the git folder is followed", () => {
  addWorktree(app, at("relative"))
  writeFileSync(at("relative/.git"), "gitdir: ../app/.git/worktrees/relative\r\n")
  expectAsGitSays(at("relative"), app)
})

test("a submodule is a repository of its own, with its own worktrees", () => {
  git(makeRepository(at("outer")), "submodule", "-q", "add", app, "lib")
  expectAsGitSays(at("outer/lib"), at("outer/lib"))
  expectAsGitSays(addWorktree(at("outer/lib"), at("lib-two")), at("outer/lib"))
})

test("a bare repository and a separate git folder name no main checkout", () => {
  git(temp.path, "clone", "-q", "--bare", app, "bare.git")
  expectAsGitSays(addWorktree(at("bare.git"), at("of-bare")), undefined)
  const apart = makeRepository(at("apart"), "--separate-git-dir", at("apart.git"))
  expectAsGitSays(apart, apart)
  expectAsGitSays(addWorktree(apart, at("of-apart")), undefined)
  expect(mainCheckoutOf(at("apart.git"))).toBeUndefined()
})

test("a .git that leads nowhere makes no repository", () => {
  mkdirSync(at("app/empty/.git"), { recursive: true })
  expectAsGitSays(at("app/empty"), app)
  mkdirSync(at("orphan"))
  writeFileSync(at("orphan/.git"), "gitdir: ../gone\n")
  expect(repositoryOf(at("orphan"))).toBeUndefined()
})
