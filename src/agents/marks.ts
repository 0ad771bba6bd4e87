/** Marks tell other agents which files are being edited. A name that starts with `lock:` is an exclusive lock. */

import { existsSync } from "node:fs"
import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import type { AgentRow } from "../store/agents/connected.ts"
import { dropMarks, findMarks, saveMark } from "../store/agents/marks.ts"
import { getRecord } from "../store/agents/records.ts"
import { changeAgent, changeTask, releaseMarks, takeMarkEventsIfConnected } from "../store/agents/transitions.ts"
import { now } from "../store/connection/database.ts"
import { getTask } from "../store/tasks/rows.ts"
import { type Actor, notConnected, refuseLateWrite } from "./actor.ts"
import { locatePath } from "./paths.ts"
import { invalid, missing, Refusal } from "./refusal.ts"

/** Whether a name is that of an exclusive lock. */
export const isLock = (name: string): boolean => name.startsWith("lock:")

const longestLockName = 1000

const markName = Effect.fnUntraced(function* (file: string) {
  const { absolute, commonName } = yield* locatePath(file, "file")
  if (!existsSync(absolute) && existsSync(resolve(file)))
    yield* warn(`There is no ${absolute}. Paths start at the project's root, so for ${resolve(file)} give that path.`)
  return commonName
})

/** Files as marks store them, each once. */
const markNames = Effect.fnUntraced(function* (files: ReadonlyArray<string>) {
  const names = new Set<string>()
  for (const file of files) {
    if (file === "lock:" || (isLock(file) && file.length > "lock:".length + longestLockName))
      return yield* invalid("file", `A lock needs a name of 1 to ${longestLockName} characters.`)
    names.add(isLock(file) ? file : yield* markName(file))
  }
  return [...names]
})

/** Marks the files that nobody else has, and says who has the others. One lock that is held refuses it all. */
export const markFiles = (workerId: string, files: ReadonlyArray<string>, reference?: string, reason?: string) =>
  changeAgent(
    workerId,
    Effect.fnUntraced(function* (agent: AgentRow | undefined) {
      if (agent === undefined) return yield* notConnected(workerId)
      const task = reference === undefined ? undefined : yield* getRecord(reference)
      if (task) yield* refuseLateWrite({ kind: "agent", id: workerId }, task)
      const paths = yield* markNames(files)
      const taken = (yield* findMarks({ paths })).filter((mark) => mark.workerId !== workerId)
      const lock = taken.find((mark) => isLock(mark.path))
      if (lock !== undefined) {
        return yield* new Refusal({
          code: "LOCK_CONFLICT",
          field: "file",
          message: `"${lock.path}" is held by "${lock.workerId}".`,
          details: `held_by: ${lock.workerId}`,
          suggestion: "Watch mark_updates for its release.",
        })
      }
      const marked = paths.filter((path) => !taken.some((mark) => mark.path === path))
      for (const path of marked) yield* saveMark({ path, workerId, num: task?.num, reason })
      const absent = yield* Effect.filter(
        files.filter((file) => !isLock(file)),
        (file) => Effect.map(locatePath(file, "file"), ({ absolute }) => !existsSync(absolute)),
      )
      return { marked, taken, absent }
    }),
  )

/** Removes the marks tied to a task, or else those on files (`*` for all). Only a person or the task's holder removes another's. */
export const unmarkFiles = Effect.fnUntraced(function* (
  actor: Actor,
  choice: { readonly files?: ReadonlyArray<string> | undefined; readonly task?: string | undefined },
  reason?: string,
) {
  const own = actor.kind === "person" ? undefined : (actor.id ?? "")
  if (choice.task !== undefined) {
    if (choice.files !== undefined) yield* warn("With task, every mark tied to it is removed, so file was ignored.")
    return yield* changeTask(choice.task, ({ num, workerId }) =>
      dropMarks({ nums: [num], workerId: workerId === actor.id ? undefined : own }, reason),
    )
  }
  if (choice.files === undefined) return yield* missing("file", "Give file or task.")
  const paths = choice.files.includes("*") ? undefined : yield* markNames(choice.files)
  const dropped = yield* releaseMarks({ paths, workerId: own }, reason)
  const left = paths?.filter((path) => !dropped.some((mark) => mark.path === path)) ?? []
  if (left.length > 0) yield* warn(`"${actor.id}" had no mark on ${left.join(", ")}, so none was removed there.`)
  return dropped
})

/** The marks that meet every condition, each with its age in milliseconds. */
export const listMarks = Effect.fnUntraced(function* (choice: {
  readonly files?: ReadonlyArray<string> | undefined
  readonly agent?: string | undefined
  readonly task?: string | undefined
}) {
  const found = yield* findMarks({
    paths: choice.files && (yield* markNames(choice.files)),
    workerId: choice.agent,
    nums: choice.task === undefined ? undefined : [(yield* getTask(choice.task)).num],
  })
  const time = yield* now
  return found.map((mark) => ({ ...mark, age: time - mark.markedAt }))
})

const mostUpdates = 1000

/** What has been marked and unmarked since the agent last asked. */
export const takeMarkUpdates = (workerId: string) =>
  Effect.flatMap(takeMarkEventsIfConnected(workerId, mostUpdates), (updates) =>
    updates === undefined ? Effect.fail(notConnected(workerId)) : Effect.succeed(updates),
  )
