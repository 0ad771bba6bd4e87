/** Asking git about a checkout's files. Each function throws, with git's own words, if git cannot tell. */
import { existsSync, lstatSync, readFileSync, readlinkSync, realpathSync } from "node:fs"
import { join } from "node:path"
import { hostName } from "./host.ts"
import { repositoryOf } from "./repository.ts"

/** The checkout that this process runs in. */
export const currentCheckout = (): { host: string; folder: string; worktreeOf: string | undefined } => {
  const repository = repositoryOf(process.cwd())
  const worktreeOf = repository?.isLinked ? repository.commonDir : undefined
  return { host: hostName(), folder: repository?.worktree ?? process.cwd(), worktreeOf }
}

/** In a git hook, these would turn git to another checkout than the one that it is asked about. */
const redirection = /^GIT_(DIR|WORK_TREE|INDEX_FILE|COMMON_DIR|PREFIX)$/

const git = (folder: string, ...args: ReadonlyArray<string>): string =>
  process.getBuiltinModule("node:child_process").execFileSync("git", ["-C", folder, "-c", "core.fsmonitor=", ...args], {
    env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !redirection.test(name))),
    stdio: ["ignore", "pipe", "pipe"],
    encoding: "utf8",
    maxBuffer: 2 ** 30,
    timeout: 60_000,
  })

/** The short hash of the commit that a folder has checked out, if there is one. */
export const commitOf = (folder: string): string | undefined => {
  try {
    return git(folder, "rev-parse", "--short", "HEAD").trim()
  } catch {
    return undefined
  }
}

/** Whether a repository's own records list a folder as its worktree. */
export const isWorktreeOf = (commonDir: string, folder: string): boolean =>
  repositoryOf(folder)?.commonDir === commonDir &&
  git(commonDir, "worktree", "list", "--porcelain")
    .split("\n")
    .flatMap((line) => /^worktree (.*)/.exec(line)?.[1] ?? [])
    .some((listed) => existsSync(listed) && realpathSync(listed) === folder)

/** What snap itself writes while an agent works. */
const snapsOwn = /(^|\/)(\.snap\/|\.?task-graph\/(media\/|logs\/|feedback\.md$))/

const hash = (algorithm: string) => process.getBuiltinModule("node:crypto").createHash(algorithm)

/** A file's mode and hash as git's index would have them; `undefined` if it is gone. */
const entryFor = (path: string, algorithm: string): string | undefined => {
  const stats = existsSync(join(path, "..")) ? lstatSync(path, { throwIfNoEntry: false }) : undefined
  if (stats?.isDirectory()) return existsSync(join(path, ".git")) ? digestOf(path) : undefined
  if (!stats?.isFile() && !stats?.isSymbolicLink()) return undefined
  const content = stats.isFile() ? readFileSync(path) : Buffer.from(readlinkSync(path))
  const mode = stats.isFile() ? (stats.mode & 0o100 ? "100755" : "100644") : "120000"
  return `${mode} ${hash(algorithm).update(`blob ${content.length}\0`).update(content).digest("hex")}`
}

/**
 * A digest of every file in a checkout that git does not ignore. It goes by content, so staging and committing leave
 * it as it is. Only the files that differ from git's index are read.
 */
export const digestOf = (folder: string): string => {
  const listed = (...flags: ReadonlyArray<string>) =>
    git(folder, "ls-files", "-z", ...flags)
      .split("\0")
      .filter(Boolean)
  const algorithm = git(folder, "rev-parse", "--show-object-format").trim() === "sha256" ? "sha256" : "sha1"
  const entries = new Map<string, string | undefined>()
  const toRead = new Set(listed("--modified", "--others", "--exclude-standard").map((path) => path.replace(/\/$/, "")))
  for (const line of listed("--stage", "-v")) {
    const [, tag, mode, id, path = ""] = /^(\S) (\d+) (\w+) \d\t(.*)$/s.exec(line) ?? []
    // Git does not look at a file that it was told to take as unchanged, nor into a submodule.
    if (tag !== "H" || mode === "160000") toRead.add(path)
    else entries.set(path, `${mode} ${id}`)
  }
  for (const path of toRead)
    entries.set(path, snapsOwn.test(path) ? undefined : entryFor(join(folder, path), algorithm))
  const lines = [...entries].flatMap(([path, entry]) => (entry && !snapsOwn.test(path) ? `${path}\0${entry}\0` : []))
  return hash("sha256").update(lines.sort().join("")).digest("hex")
}
