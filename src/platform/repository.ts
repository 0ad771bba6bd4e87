/** Which git repository a folder lies in. It reads git's own files, since starting git would slow every command. */
import { existsSync, readFileSync, realpathSync } from "node:fs"
import { dirname, join, resolve } from "node:path"

/** Every path is absolute, with symbolic links followed. */
export interface Repository {
  /** The top folder of the checkout that the folder lies in. */
  readonly worktree: string
  /** Whether that checkout was made by `git worktree add`. */
  readonly isLinked: boolean
  /**
   * The repository's main checkout. A linked worktree cannot tell it if the repository is bare, or was made with
   * `--separate-git-dir`: git records none.
   */
  readonly main: string | undefined
  /** The git folder that all worktrees of the repository share, and so what tells one repository from another. */
  readonly commonDir: string
}

const orUndefined = <A>(read: () => A): A | undefined => {
  try {
    return read()
  } catch {
    return undefined
  }
}

const textOf = (file: string): string | undefined => orUndefined(() => readFileSync(file, "utf8").trimEnd())

/** Git writes its links as absolute paths, or relative to the folder that holds them. */
const follow = (folder: string, link: string | undefined): string | undefined =>
  link === undefined ? undefined : orUndefined(() => realpathSync(resolve(folder, link)))

/** The git folder of the checkout whose top this is: `.git` itself, or what a file of that name points to. */
const gitDirOf = (folder: string): string | undefined => {
  const entry = join(folder, ".git")
  if (!existsSync(entry)) return undefined
  const gitDir = follow(folder, /^gitdir: (.+)/.exec(textOf(entry) ?? "")?.[1] ?? entry)
  return gitDir !== undefined && existsSync(join(gitDir, "HEAD")) ? gitDir : undefined
}

/** The checkout that a git folder leads back to: the folder around it, or `core.worktree`, as for a submodule. */
export const mainCheckoutOf = (commonDir: string): string | undefined => {
  if (gitDirOf(dirname(commonDir)) === commonDir) return dirname(commonDir)
  const settings = ["config.worktree", "config"].map((name) => textOf(join(commonDir, name)) ?? "").join("\n")
  const named = follow(commonDir, /^\s*worktree\s*=\s*"?(.*?)"?\s*$/im.exec(settings)?.[1])
  return named !== undefined && gitDirOf(named) === commonDir ? named : undefined
}

/** The nearest repository at or above a folder, which need not exist. As for git, a broken `.git` makes none. */
export const repositoryOf = (folder: string): Repository | undefined => {
  const here = follow(folder, ".") ?? resolve(folder)
  const gitDir = gitDirOf(here)
  if (gitDir === undefined) return dirname(here) === here ? undefined : repositoryOf(dirname(here))
  const shared = follow(gitDir, textOf(join(gitDir, "commondir")))
  return shared === undefined
    ? { worktree: here, isLinked: false, main: here, commonDir: gitDir }
    : { worktree: here, isLinked: true, main: mainCheckoutOf(shared), commonDir: shared }
}
