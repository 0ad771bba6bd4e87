/** A copy of a source in a temporary folder. SQLite writes beside even a file that it only reads, so it gets this. */
import { chmodSync, copyFileSync, existsSync, mkdtempSync, realpathSync, rmSync, statSync } from "node:fs"
import { open } from "node:fs/promises"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { inputError } from "./error.ts"

/** A path for the copy, whose folder goes with the scope. */
export const scratchFile: Effect.Effect<string, never, Scope.Scope> = Effect.map(
  Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "snap-import-"))),
    (folder) => Effect.sync(() => rmSync(folder, { recursive: true, force: true })),
  ),
  (folder) => join(folder, "source"),
)

/** The first bytes of a file; none if it cannot be read. */
export const openingOf = async (file: string, length: number): Promise<Buffer> => {
  try {
    await using handle = await open(file)
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(length), 0, length, 0)
    return buffer.subarray(0, bytesRead)
  } catch {
    return Buffer.alloc(0)
  }
}

/** Whether bytes are the start of a SQLite file. */
export const isSqlite = (opening: Uint8Array): boolean =>
  Buffer.from(opening.subarray(0, 16)).toString("latin1") === "SQLite format 3\0"

/**
 * Changes when the main file is written or the log starts over. Between such changes the log only grows, and SQLite
 * ignores an unfinished end, so a copy taken then is one moment.
 */
const stampOf = async (file: string): Promise<string> => {
  const { size, mtimeNs } = statSync(file, { bigint: true })
  const heads = await Promise.all([openingOf(file, 100), openingOf(`${file}-wal`, 32)])
  return `${size} ${mtimeNs} ${Buffer.concat(heads).toString("hex")}`
}

const mostTries = 20

/** Copies a database with its log or journal, which may hold the latest changes. Throws `InputError`. */
export const copyDatabase = async (source: string, copy: string): Promise<void> => {
  let cause = "it keeps changing. Stop the program that writes to it, and try again."
  for (let tries = 0; tries < mostTries; tries++) {
    try {
      const file = realpathSync(source)
      const before = await stampOf(file)
      for (const suffix of ["", "-wal", "-journal"]) {
        rmSync(copy + suffix, { force: true })
        if (!existsSync(file + suffix)) continue
        copyFileSync(file + suffix, copy + suffix)
        chmodSync(copy + suffix, 0o600)
      }
      if (before === (await stampOf(file))) return
    } catch (error) {
      // A log may vanish between the look and the copy, so this is tried again too.
      cause = error instanceof Error ? error.message : String(error)
    }
    await sleep(25)
  }
  throw inputError(source, "unreadable", `cannot be copied for reading: ${cause}`)
}
