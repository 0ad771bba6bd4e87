/** What agents report of their work, and what the history adds up to. */

import * as Effect from "effect/Effect"
import { TaskNotFound } from "../graph/errors.ts"
import { warn } from "../graph/warnings.ts"
import type { AgentRow } from "../store/agents/connected.ts"
import {
  countTasksMoved,
  editsOf,
  intervalsIn,
  intervalsOf,
  type Period,
  tallyIntervals,
} from "../store/agents/history.ts"
import { heldBy } from "../store/agents/lists.ts"
import { lostTasksOf } from "../store/agents/lost-claims.ts"
import { getRecord, recordsByNum, reread, setFields, type TaskRecord } from "../store/agents/records.ts"
import { changeAgent, changeTask } from "../store/agents/transitions.ts"
import { now } from "../store/connection/database.ts"
import { costTotal } from "../store/spend/cost-totals.ts"
import { bookCost, toNanoUsd } from "../store/spend/ledger.ts"
import { findTasks } from "../store/tasks/rows.ts"
import { whyWithheld } from "../tasks/blockers.ts"
import { notConnected, refuseLateWrite } from "./actor.ts"
import { Project, playbookFilesOf } from "./project.ts"
import { Refusal } from "./refusal.ts"
import { warnOfReopenedPrerequisites } from "./reopening.ts"
import { describeLoss, warnOfLostTasks } from "./standing.ts"
import { categoryOfStatus } from "./statuses.ts"

/** Refuses an agent that has lost all that it held, and warns one that has lost some of it or holds nothing. */
const requireSomeClaim = Effect.fnUntraced(function* (workerId: string, held: ReadonlyArray<TaskRecord>) {
  const lost = yield* lostTasksOf(workerId)
  if (held.length > 0) return yield* warnOfLostTasks(workerId, lost)
  if (lost.length === 0) return yield* warn(`"${workerId}" holds no task, so the thought was not kept.`)
  return yield* new Refusal({
    code: "NOT_OWNER",
    message: lost.map((task) => describeLoss(workerId, task)).join(" "),
    suggestion: "Claim it again if it is still free.",
  })
})

/** Notes what an agent is doing on the tasks that it holds, or on those of them that it names. Gives their count. */
export const think = (workerId: string, thought: string, references?: ReadonlyArray<string>) =>
  changeAgent(
    workerId,
    Effect.fnUntraced(function* (agent: AgentRow | undefined) {
      if (agent === undefined) return yield* notConnected(workerId)
      const named = references && (yield* Effect.forEach(references, getRecord))
      for (const task of named ?? []) yield* refuseLateWrite({ kind: "agent", id: workerId }, task)
      const own = (yield* heldBy(workerId)).filter((task) => named?.some(({ num }) => num === task.num) ?? true)
      for (const task of named?.filter(({ num }) => !own.some((each) => each.num === num)) ?? [])
        yield* warn(
          `"${workerId}" does not hold "${task.id}", which is ${task.status}, so the thought was not put on it.`,
        )
      if (named === undefined) yield* requireSomeClaim(workerId, own)
      for (const task of own) {
        yield* warnOfReopenedPrerequisites(task)
        const withheld = yield* whyWithheld(task)
        if (withheld !== undefined) yield* warn(`Task "${task.id}" may no longer be wanted. It is ${withheld}.`)
      }
      yield* setFields(
        own.map((task) => task.num),
        { thought },
      )
      return own.length
    }),
  )

/** How many counters a task has. */
export const metricSlots = 8

/** Adds lists of counters slot by slot. */
export const sumMetrics = (lists: ReadonlyArray<ReadonlyArray<number>>): Array<number> =>
  Array.from({ length: metricSlots }, (_, slot) => lists.reduce((sum, list) => sum + (list[slot] ?? 0), 0))

const totalsOf = (tasks: ReadonlyArray<TaskRecord>) => ({
  ids: tasks.map(({ id }) => id),
  ...costTotal(tasks.map(({ cost }) => cost)),
  metrics: sumMetrics(tasks.map((task) => task.metrics)),
})

/** Books money that was spent on a task, whoever holds it now, and adds to its counters. */
export const logMetrics = (
  reference: string,
  report: {
    readonly workerId?: string | undefined
    readonly usd?: number | undefined
    readonly values?: ReadonlyArray<number> | undefined
  },
) =>
  changeTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      if (report.workerId !== undefined) {
        const lost = yield* lostTasksOf(report.workerId)
        yield* warnOfLostTasks(
          report.workerId,
          lost.filter(({ num }) => num === task.num),
        )
      }
      if (report.usd) {
        yield* bookCost({
          taskNum: task.num,
          attempt: task.attempt,
          workerId: report.workerId,
          origin: "reported",
          nanoUsd: toNanoUsd(report.usd),
        })
      }
      yield* setFields([task.num], { metrics: report.values && sumMetrics([task.metrics, report.values]) })
      return totalsOf([yield* reread(task)])
    }),
  )

/** Sums over the tasks that exist among some references. Warns of the others, and fails only if none does. */
export const metricsOf = Effect.fnUntraced(function* (references: ReadonlyArray<string>) {
  const found = yield* findTasks(references)
  if (found.size === 0) return yield* new TaskNotFound({ task: references.join(", ") })
  for (const task of references.filter((reference) => !found.has(reference)))
    yield* warn(`${new TaskNotFound({ task }).message} It was left out.`)
  return totalsOf(yield* recordsByNum([...found.values()].map((task) => task.num)))
})

/** Sums amounts under their keys, leaving out those with none. */
export const sumBy = <A>(
  items: ReadonlyArray<A>,
  key: (item: A) => string | null,
  amount: (item: A) => number,
): Record<string, number> => {
  const sums = new Map<string, number>()
  for (const item of items) {
    const name = key(item)
    if (name !== null) sums.set(name, (sums.get(name) ?? 0) + amount(item))
  }
  return Object.fromEntries(sums)
}

/** Whether any playbook times a status. Only such time is put down to a worker. */
const timedTest = Project.useSync((project) => {
  const files = playbookFilesOf(project)
  const timed = new Set(
    files.flatMap((file) =>
      Object.entries(file.states ?? {}).flatMap(([status, { timed }]) => (timed ? [status] : [])),
    ),
  )
  return (status: string): boolean => timed.has(status) || status === "running" || categoryOfStatus(status) === "active"
})

/** A task's statuses in order, and where its time went. An active task's present interval counts up to now. */
export const taskHistory = Effect.fnUntraced(function* (reference: string) {
  const task = yield* getRecord(reference)
  const [intervals, time, isTimed] = [yield* intervalsOf(task.num), yield* now, yield* timedTest]
  const currentMillis = task.category === "active" ? time - (intervals.at(-1)?.at ?? time) : null
  const spans = intervals.flatMap((interval) => {
    const millis = interval.endedAt === null ? currentMillis : interval.endedAt - interval.at
    return millis === null ? [] : [{ ...interval, millis }]
  })
  return {
    intervals,
    edits: yield* editsOf(task.num),
    currentMillis,
    millisByStatus: sumBy(
      spans,
      (span) => span.status,
      (span) => span.millis,
    ),
    millisByWorker: sumBy(
      spans,
      (span) => (isTimed(span.status) ? span.workerId : null),
      (span) => span.millis,
    ),
  }
})

/** The latest changes of status in a period, and totals over all of them. */
export const projectHistory = Effect.fnUntraced(function* (
  period: Period,
  statuses: ReadonlyArray<string> | undefined,
  limit: number,
) {
  const [tallies, isTimed] = [yield* tallyIntervals(period), yield* timedTest]
  const found = yield* intervalsIn(period, statuses, limit + 1)
  return {
    intervals: found.slice(0, limit),
    hasMore: found.length > limit,
    tasks: (yield* countTasksMoved(period)) ?? 0,
    count: tallies.reduce((sum, tally) => sum + tally.count, 0),
    millis: tallies.reduce((sum, tally) => sum + tally.millis, 0),
    countByStatus: sumBy(
      tallies,
      (tally) => tally.status,
      (tally) => tally.count,
    ),
    millisByStatus: sumBy(
      tallies,
      (tally) => tally.status,
      (tally) => tally.millis,
    ),
    countByWorker: sumBy(
      tallies,
      (tally) => tally.workerId,
      (tally) => tally.count,
    ),
    millisByWorker: sumBy(
      tallies,
      (tally) => (isTimed(tally.status) ? tally.workerId : null),
      (tally) => tally.millis,
    ),
  }
})
