/** What a workflow's graph will cost and how long it will take, from the tasks of the same names that have completed. */

import * as Effect from "effect/Effect"
import type { Stored } from "../store/connection/database.ts"
import {
  keyOfKind,
  kindOf,
  type PastTask,
  pastTasksOf,
  type TaskKind,
  unfinishedOfRun,
} from "../store/spend/estimates/task-history.ts"
import { toUsd } from "../store/spend/ledger.ts"
import type { Plan } from "../tasks/plan.ts"
import { getRun, type RunNotFound } from "../tasks/selection.ts"
import { evenly, type Forecast, forecastSum } from "./forecast.ts"
import { type Job, likelyDuration, type Pool } from "./forecast-schedule.ts"
import { sumOf } from "./forecast-statistics.ts"

/** The tasks of one name, or the agent tasks of one title. */
export interface NameForecast {
  readonly name: string
  readonly kind: "code" | "agent"
  readonly count: number
  /** The completed tasks whose cost was learned from. */
  readonly samples: number
  /** Those left out because a call of theirs has no known price. */
  readonly unpricedSamples: number
  /** In dollars for all `count` together, with the tasks that they add. Null without samples. */
  readonly cost: Forecast | null
  /** The mean time of one, retries included. Null if none has been timed. */
  readonly durationMs: number | null
  /** How many tasks one of them has added while it ran, on average. */
  readonly addedTasks: number
}

/** A whole graph. */
export interface RunForecast {
  readonly names: ReadonlyArray<NameForecast>
  readonly total: {
    readonly count: number
    /** Tasks that `cost` leaves out, as nothing is known of theirs. Above 0, the real cost may be any amount more. */
    readonly withoutHistory: number
    readonly samples: number
    /** Null if no task has a history. */
    readonly cost: Forecast | null
    /** From start to end, on `workers`. Tasks that have never been timed count as instant. */
    readonly durationMs: number | null
    readonly workers: number
  }
}

interface Item extends TaskKind {
  readonly after: ReadonlyArray<number>
}

const itemsOfPlan = ({ drafts }: Plan): Array<Item> => {
  const places = new Map(drafts.flatMap(({ id, key }, index) => [[key ?? id, index] as const, [id, index] as const]))
  return drafts.map((draft) => ({
    ...kindOf(draft),
    after: [...(draft.needs ?? []), ...(draft.follows ?? [])].flatMap((blocker) => places.get(blocker) ?? []),
  }))
}

const unfinishedItems = Effect.fnUntraced(function* (runId: string) {
  const tasks = [...Map.groupBy(yield* unfinishedOfRun(runId), ({ num }) => num)]
  const places = new Map<number | null, number>(tasks.map(([num], index) => [num, index]))
  return tasks.map(
    ([, rows]): Item => ({ ...kindOf(rows[0] ?? {}), after: rows.flatMap(({ blocker }) => places.get(blocker) ?? []) }),
  )
})

const meanOf = (past: ReadonlyArray<PastTask>, read: (task: PastTask) => number): number =>
  past.length === 0 ? 0 : sumOf(past, read) / past.length

/** A limit with a key depends on each task's input, and is left out. */
const concurrencyOf = (plan: Plan, name: string): Array<Pool> => {
  const limit = plan.tasks.values().find(({ options }) => options.name === name)?.options.concurrency
  return typeof limit === "number"
    ? [{ slots: limit }]
    : limit === undefined || limit.key
      ? []
      : [{ slots: limit.limit }]
}

const learnFrom = (kind: TaskKind, count: number, past: ReadonlyArray<PastTask>, plan: Plan, workers: Pool) => {
  const priced = past.filter(({ unpriced }) => unpriced === 0)
  const timed = past.filter(({ millis }) => millis !== null)
  const batch = { sample: evenly(priced.map(({ nanoUsd }) => Math.max(0, toUsd(nanoUsd)))), count }
  const millis = meanOf(timed, (task) => task.millis ?? 0)
  const forecast: NameForecast = {
    name: kind.label,
    kind: kind.isAgent ? "agent" : "code",
    count,
    samples: priced.length,
    unpricedSamples: past.length - priced.length,
    cost: priced.length === 0 ? null : forecastSum([batch]),
    durationMs: timed.length === 0 ? null : Math.round(millis),
    addedTasks: meanOf(past, ({ addedTasks }) => addedTasks),
  }
  const job: Omit<Job, "after"> = {
    millis,
    // Agents are not an engine's workers, and nothing says how many there will be.
    pools: kind.isAgent ? [] : [workers, ...concurrencyOf(plan, kind.label)],
    addedSpan: meanOf(past, ({ addedMillis, addedTasks }) => addedMillis / Math.min(workers.slots, addedTasks || 1)),
    addedWork: kind.isAgent ? 0 : meanOf(past, ({ addedMillis }) => addedMillis),
  }
  return { forecast, batch, job }
}

/** Forecasts a plan. With `runId`, only what that run has not finished is forecast, added tasks included. */
export const forecastRun = (
  plan: Plan,
  options: { readonly workers: number; readonly runId?: string | undefined },
): Stored<RunForecast, RunNotFound> =>
  Effect.gen(function* () {
    const run = options.runId === undefined ? undefined : yield* getRun(options.runId)
    const items = run === undefined ? itemsOfPlan(plan) : yield* unfinishedItems(run.id)
    const groups = [...Map.groupBy(items, keyOfKind)].flatMap(([key, [kind, ...more]]) =>
      kind === undefined ? [] : { key, kind, count: more.length + 1 },
    )
    const past = yield* pastTasksOf(groups.map(({ kind }) => kind))
    const workers = { slots: options.workers }
    const learned = new Map(
      groups.map(({ key, kind, count }) => [key, learnFrom(kind, count, past.get(key) ?? [], plan, workers)]),
    )

    const names = [...learned.values()].map(({ forecast }) => forecast)
    const withoutHistory = sumOf(names, ({ cost, count }) => (cost === null ? count : 0))
    const jobs = items.flatMap((item) => {
      const job = learned.get(keyOfKind(item))?.job
      return job === undefined ? [] : { ...job, after: item.after }
    })
    const isAllUnknown = (read: (name: NameForecast) => unknown) =>
      names.length > 0 && names.every((name) => read(name) === null)
    return {
      names,
      total: {
        count: items.length,
        withoutHistory,
        samples: sumOf(names, ({ samples }) => samples),
        cost: isAllUnknown(({ cost }) => cost) ? null : forecastSum([...learned.values()].map(({ batch }) => batch)),
        durationMs: isAllUnknown(({ durationMs }) => durationMs) ? null : Math.round(likelyDuration(jobs, workers)),
        workers: options.workers,
      },
    }
  })
