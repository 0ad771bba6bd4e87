/** A note of what the shims have imported, so that they need not open an old file again to find out. */
import { appendFileSync, existsSync, mkdirSync, readFileSync, rmSync } from "node:fs"
import { dirname, join, relative, resolve } from "node:path"
import { locate, unusualSchema, withoutPassword } from "../tasks/database.ts"

/** Where the shims keep notes that belong to no one database. */
export const stateFolder = (): string =>
  resolve(process.env.XDG_STATE_HOME || join(process.env.HOME ?? ".", ".local", "state"), "snap")

const receiptOf = (old: string, db: string | undefined) => {
  const location = locate(db)
  if (location.dialect === "sqlite") {
    // Relative, so that it holds when the project is moved.
    const line = JSON.stringify(relative(dirname(location.file), old))
    return { file: `${location.file}.imported`, line, isVoid: !existsSync(location.file) }
  }
  const schema = unusualSchema()
  const line = JSON.stringify([withoutPassword(location.url), old, ...(schema ? [schema] : [])])
  return { file: join(stateFolder(), "imported"), line, isVoid: false }
}

/** Whether a shim has imported `old` into the database. */
export const hasReceipt = (old: string, db: string | undefined): boolean => {
  const { file, line, isVoid } = receiptOf(old, db)
  if (!existsSync(file)) return false
  if (isVoid) rmSync(file, { force: true })
  return !isVoid && readFileSync(file, "utf8").split("\n").includes(line)
}

/** Where the note cannot be written, the tasks in the database still show that the import was done. */
export const writeReceipt = (old: string, db: string | undefined): void => {
  try {
    if (hasReceipt(old, db)) return
    const { file, line } = receiptOf(old, db)
    mkdirSync(dirname(file), { recursive: true })
    appendFileSync(file, `${line}\n`)
  } catch {}
}
