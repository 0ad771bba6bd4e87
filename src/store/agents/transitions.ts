/**
 * The transitions of agents' work. Playbooks and gates decide what each one writes, so each names what it is about,
 * reads that under its lock, and hands it to `decide`. All that `decide` writes is kept, or none of it. It may be run
 * again, so it should change nothing but the database. A transition inside another becomes part of that one.
 */

import * as Effect from "effect/Effect"
import { now } from "../connection/database.ts"
import { lockTasks } from "../connection/locks.ts"
import { announce, transaction, write } from "../connection/transaction.ts"
import { findTasks, getTask, type TaskRow } from "../tasks/rows.ts"
import { type AgentRow, allAgents, findAgent, saveMarkCursor } from "./connected.ts"
import { assignedTo, nextCandidates, type Seeker } from "./lists.ts"
import { dropMarks, type MarkChoice, markEventsAfter } from "./marks.ts"
import { findDeleted, getRecord, reread, type TaskRecord } from "./records.ts"
import { descendants } from "./relatives.ts"

type Decide<Found, A, E, R> = (found: Found) => Effect.Effect<A, E, R>

/** Engines change an agent task's `blocked` without the graph lock, so its row is locked before it is read. */
const lockedRecord = Effect.fnUntraced(function* (reference: string) {
  const task = yield* getTask(reference)
  if (task.name === null) yield* lockTasks([task.num])
  return yield* reread(task)
})

/** Changes a task that exists: its fields, attachments, holder or status, and what follows for its dependents. */
export const changeTask = <A, E, R>(reference: string, decide: Decide<TaskRecord, A, E, R>) =>
  write(Effect.flatMap(lockedRecord(reference), decide))

/** {@link changeTask} for several tasks, which must all exist. */
export const changeEachTask = <A, E, R>(
  references: Iterable<string>,
  decide: Decide<ReadonlyArray<TaskRecord>, A, E, R>,
) => write(Effect.flatMap(Effect.forEach(references, lockedRecord), decide))

/** Adds tasks, or adds and removes edges, among the stored tasks that are named. Those that exist are given, by reference. */
export const changeGraphAround = <A, E, R>(
  references: ReadonlyArray<string>,
  decide: Decide<ReadonlyMap<string, TaskRow>, A, E, R>,
) => write(Effect.flatMap(references.length === 0 ? Effect.succeed(new Map()) : findTasks(references), decide))

/** A task and all that it contains. */
export interface Subtree {
  readonly task: TaskRecord
  readonly below: ReadonlyArray<TaskRecord>
}

/** Changes a task and all that it contains. With `evenDeleted`, the task may be one that was hidden. */
export const changeSubtree = <A, E, R>(
  { reference, evenDeleted }: { readonly reference: string; readonly evenDeleted: boolean },
  decide: Decide<Subtree, A, E, R>,
) =>
  write(
    Effect.gen(function* () {
      const task = (evenDeleted ? yield* findDeleted(reference) : undefined) ?? (yield* getRecord(reference))
      return yield* decide({ task, below: yield* descendants(task.num) })
    }),
  )

/** Changes an agent and the tasks that it holds. It is `undefined` unless it is connected. */
export const changeAgent = <A, E, R>(id: string | undefined, decide: Decide<AgentRow | undefined, A, E, R>) =>
  write(Effect.flatMap(id === undefined ? Effect.undefined : findAgent(id), decide))

/** Changes the agents that have been silent for longer than `millis`, and the tasks that they hold. */
export const changeSilentAgents = <A, E, R>(millis: number, decide: Decide<ReadonlyArray<string>, A, E, R>) =>
  write(
    Effect.gen(function* () {
      const time = yield* now
      return yield* decide((yield* allAgents).filter((agent) => time - agent.heartbeatAt > millis).map(({ id }) => id))
    }),
  )

/** How many free tasks are offered before giving up. */
const mostOffered = 2000

/**
 * Offers a seeker's tasks to `decide`, best first, until it gives something for one. It must write nothing for a task
 * that it passes over. A search that takes nothing wakes nobody, or waiting agents would wake each other for ever.
 */
export const claimFirstAccepted = <A, E, R, E2, R2>(
  findSeeker: Effect.Effect<Seeker, E2, R2>,
  decide: Decide<TaskRecord, A | undefined, E, R>,
) =>
  transaction(
    "graph",
    Effect.gen(function* () {
      const seeker = yield* findSeeker
      let batch = [...(yield* assignedTo(seeker)), ...(yield* nextCandidates(seeker, 1, 0))]
      for (let seen = 1; batch.length > 0 && seen <= mostOffered; seen += 100) {
        for (const task of batch) {
          const taken = yield* decide(task)
          if (taken !== undefined) return yield* Effect.as(announce, taken)
        }
        batch = yield* nextCandidates(seeker, 100, seen)
      }
      return undefined
    }),
  )

/** Gives the mark events that a connected agent has not been told of, and notes that it now has. */
export const takeMarkEventsIfConnected = (id: string, limit: number) =>
  transaction(
    "graph",
    Effect.gen(function* () {
      const agent = yield* findAgent(id)
      if (agent === undefined) return undefined
      const found = yield* markEventsAfter(agent.markCursor, limit + 1)
      const events = found.slice(0, limit)
      const sequence = events.at(-1)?.id ?? agent.markCursor
      if (events.length > 0) yield* saveMarkCursor(id, sequence)
      return { events, sequence, hasMore: found.length > limit }
    }),
  )

/** Removes the marks on some paths, or on all, and gives them. With `workerId`, only those of that worker. */
export const releaseMarks = (choice: Pick<MarkChoice, "paths" | "workerId">, reason: string | undefined) =>
  write(dropMarks(choice, reason))
