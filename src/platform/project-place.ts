/** Where the checkouts of a repository keep what they share: the database, and files that git does not carry. */
import { existsSync, realpathSync } from "node:fs"
import { basename, dirname, join, relative, sep } from "node:path"
import { mainCheckoutOf, type Repository, repositoryOf } from "./repository.ts"

export interface ProjectPlace {
  /** The top of the checkout that a folder lies in. A submodule counts as a subfolder of its superproject. */
  readonly checkout: string
  /** Whether that checkout was made by `git worktree add`. */
  readonly isLinked: boolean
  /** The main checkout, or the git folder where worktrees cannot tell one. */
  readonly root: string
  /** The folder's own place under `root`. It need not exist. */
  readonly counterpart: string
}

/** With links followed, as far as the path exists. */
export const real = (path: string): string =>
  existsSync(path) ? realpathSync(path) : dirname(path) === path ? path : join(real(dirname(path)), basename(path))

export const isHome = (folder: string): boolean =>
  real(folder) === real(process.env.HOME || process.env.USERPROFILE || process.getBuiltinModule("node:os").homedir())

/** Git keeps a submodule's git folder inside that of the superproject. */
const outermost = (repository: Repository): Repository => {
  if (!repository.commonDir.includes(`${sep}modules${sep}`)) return repository
  const outer = repositoryOf(dirname(repository.worktree))
  const isSubmodule = outer !== undefined && repository.commonDir.startsWith(outer.commonDir + sep)
  return isSubmodule && !isHome(outer.worktree) ? outermost(outer) : repository
}

/** `undefined` outside a repository. A home folder under git holds settings, and makes no project of all below it. */
export const projectPlaceOf = (folder: string): ProjectPlace | undefined => {
  const nearest = repositoryOf(folder)
  if (nearest === undefined || isHome(nearest.worktree)) return undefined
  const { worktree: checkout, isLinked, commonDir } = outermost(nearest)
  const main = mainCheckoutOf(commonDir)
  const root = main === undefined || isHome(main) ? commonDir : main
  return { checkout, isLinked, root, counterpart: join(root, relative(checkout, real(folder))) }
}

/** The same path in the main checkout, if it lies in a linked worktree. */
export const inMainCheckout = (path: string): string => {
  const place = projectPlaceOf(path)
  return place?.isLinked ? place.counterpart : path
}

/** A path as it is if something is there, and otherwise {@link inMainCheckout}. */
export const hereOrInMainCheckout = (path: string): string => (existsSync(path) ? path : inMainCheckout(path))
