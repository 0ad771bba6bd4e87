/** Which database is used when none is named: one for a repository, from all its worktrees and subfolders. */
import { accessSync, constants, existsSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { isHome, type ProjectPlace, projectPlaceOf, real } from "../../platform/project-place.ts"

export interface DefaultDatabase {
  readonly file: string
  /** Whether it is yet to be made for a repository, and so perhaps far from the working folder. */
  readonly isNewInRepository?: boolean
  /** Why it may not be the one that the user means. */
  readonly warning?: string
}

export const databaseIn = (folder: string): string => join(folder, ".snap", "snap.db")

/**
 * Files beside a database that change who finds it. Only new databases get them, so every folder goes on finding the
 * database that it found before snap knew of repositories.
 */
const signs = {
  "no-repositories": "Git repositories below this folder do not use this database.\n",
  "all-worktrees": "All worktrees of this repository use this database, even where another lies above them.\n",
}
const signIn = (folder: string, sign: keyof typeof signs): string => join(folder, ".snap", sign)

const isGitFolder = (folder: string): boolean => ["HEAD", "objects"].every((name) => existsSync(join(folder, name)))

/** Call before a database file is made, so that no other process sees the file without its sign. */
export const signNewDatabase = (file: string): void => {
  const folder = dirname(dirname(file))
  if (file !== databaseIn(folder)) return
  const isShared = isGitFolder(folder) || projectPlaceOf(folder)?.root === real(folder)
  const sign = isHome(folder) ? "no-repositories" : isShared ? "all-worktrees" : undefined
  if (sign !== undefined) writeFileSync(signIn(folder, sign), signs[sign])
}

const upwards = (folder: string): Array<string> =>
  dirname(folder) === folder ? [folder] : [folder, ...upwards(dirname(folder))]

const hasDatabase = (folder: string): boolean => existsSync(databaseIn(folder))

const nearestUpTo = (top: string, start: string): string | undefined =>
  upwards(start).find((folder) => folder.length >= top.length && hasDatabase(folder))

const nearestAbove = (top: string): string | undefined =>
  upwards(dirname(top)).find((folder) => hasDatabase(folder) && !existsSync(signIn(folder, "no-repositories")))

const isWritable = (folder: string): boolean => {
  try {
    accessSync(folder, constants.W_OK)
    return true
  } catch {
    return false
  }
}

const orChoose = (folder: string): string => `To go on without this warning, set SNAP_DB=${databaseIn(folder)}.`

/** One that a checkout has in a subfolder, or that a linked worktree has for itself. */
const apart = (folder: string, { root, isLinked }: ProjectPlace): DefaultDatabase => {
  const [file, shared] = [databaseIn(folder), databaseIn(root)]
  if (folder === root || !(isLinked || hasDatabase(root))) return { file }
  const danger = isLinked
    ? "Other worktrees do not see it, and it is deleted with this one"
    : "Other folders do not see it"
  const remedy = `To join them, run "snap import ${file} --merge --keep-history --db ${shared}", then move ${dirname(file)} away.`
  return { file, warning: `The database ${file} is not the repository's. ${danger}. ${remedy} ${orChoose(folder)}` }
}

const above = (folder: string, { root }: ProjectPlace): DefaultDatabase => {
  const file = databaseIn(folder)
  const remedy = hasDatabase(root)
    ? `To use the repository's own, create the empty file ${signIn(root, "all-worktrees")}.`
    : `To give this repository its own, run "snap task list --db ${databaseIn(root)}" once.`
  const warning = `The database ${file} lies above this repository, so other projects share its tasks.`
  return { file, warning: `${warning} ${remedy} ${orChoose(folder)}` }
}

/** A file that was named. Settings such as "the workspace's .snap/snap.db" name another one in each worktree. */
export const namedDatabase = (file: string): DefaultDatabase => {
  const folder = dirname(dirname(file))
  const place = file === databaseIn(folder) && !existsSync(file) ? projectPlaceOf(folder) : undefined
  if (!place?.isLinked) return { file }
  const danger = "Other worktrees do not see it, and it is deleted with this one."
  return {
    file,
    warning: `The new database ${file} is not the repository's. ${danger} To share one, name ${databaseIn(place.root)}.`,
  }
}

/** The database for a folder, which may not exist yet. */
export const defaultDatabase = (start: string): DefaultDatabase => {
  const place = projectPlaceOf(start)
  if (place === undefined) return { file: databaseIn(upwards(start).find(hasDatabase) ?? start) }
  const { checkout, root, counterpart } = place

  const own = nearestUpTo(checkout, start)
  if (own !== undefined) return apart(own, place)

  const [shared, over] = [nearestUpTo(root, counterpart), nearestAbove(checkout)]
  // A worktree may lie inside the main checkout.
  if (over !== undefined && upwards(over).includes(root)) return { file: databaseIn(over) }
  if (shared !== undefined && (over === undefined || existsSync(signIn(root, "all-worktrees")))) {
    return { file: databaseIn(shared) }
  }
  const outside = over ?? nearestAbove(root)
  if (outside !== undefined) return above(outside, place)

  if (isWritable(root) || isWritable(join(root, ".snap"))) return { file: databaseIn(root), isNewInRepository: true }
  const warning = `${root} is not writable, so this folder has a database of its own, which the rest of the repository does not see.`
  return { file: databaseIn(start), warning: `${warning} ${orChoose(start)}` }
}
