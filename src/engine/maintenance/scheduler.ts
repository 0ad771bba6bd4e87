/** Enqueues cron tasks. Every engine does this; each occurrence has a unique key, so it is enqueued once. */
import * as Effect from "effect/Effect"
import { codeDrafter } from "../../define/drafts.ts"
import { firstAfter, occurrenceKey, occurrencesDue } from "../../graph/cron.ts"
import { now } from "../../store/connection/database.ts"
import { supervised } from "../../store/connection/retry.ts"
import { type Coverage, coverageOf, enqueueOccurrences, forgetSchedules } from "../../store/tasks/schedules.ts"
import { sealDrafts } from "../../tasks/enqueue.ts"
import type { Handler, Schedule } from "../../tasks/files/handler.ts"

/** The time after which occurrences are still owed. `served` is how far this engine has got, unless it is starting. */
const owedAfter = ({ until, hasRival, isCurrent }: Coverage, time: number, served: number | undefined): number => {
  // Beside a rival, an engine that starts may have passed over what this one was about to enqueue.
  if (served !== undefined) return hasRival ? served : (until ?? served)
  if (until === undefined) return time
  // A schedule that comes back after another had replaced it starts from this very moment.
  return isCurrent ? until : Math.max(until, time - 1)
}

/** Enqueues what is due by `time`, and gives the time up to which everything is dealt with. */
export const enqueueDue = (handler: Handler, schedule: Schedule, time: number, served?: number) =>
  enqueueOccurrences(handler.name, schedule.text, (coverage) => {
    const after = owedAfter(coverage, time, served)
    const { due, coveredUntil } = occurrencesDue(schedule.cron, schedule.catchUp, after, time)
    const draftAt = (at: number) => codeDrafter(handler.task.options, { key: occurrenceKey(at) })(schedule.input)
    return Effect.map(sealDrafts(due.map(draftAt)), (drafts) => ({ drafts, coveredUntil }))
  })

/** The database's clock is read again this often, in case it steps or the machine sleeps. */
const longestSleep = 1000

/** Ends early if another schedule of the name was served meanwhile, so that this one can show that it is in use too. */
const awaitOccurrence = Effect.fnUntraced(function* (name: string, schedule: Schedule, after: number) {
  const next = firstAfter(schedule.cron, after)
  for (let left = next - (yield* now); left > 0; left = next - (yield* now)) {
    yield* Effect.sleep(Math.min(left, longestSleep))
    if (!(yield* coverageOf(name, schedule.text)).isCurrent) return
  }
})

/** Enqueues what is due now, so that the engine is not taken for idle, and goes on for as long as the scope lives. */
export const startSchedules = Effect.fnUntraced(function* (handlers: ReadonlyArray<Handler>) {
  yield* Effect.ignore(forgetSchedules(handlers.flatMap(({ name, schedule }) => (schedule ? [] : [name]))))
  for (const handler of handlers) {
    const { name, schedule } = handler
    if (schedule === undefined) continue
    let served: number | undefined
    const catchUp = Effect.gen(function* () {
      served = yield* enqueueDue(handler, schedule, yield* now, served)
      return served
    })
    yield* Effect.ignoreCause(catchUp)
    const pass = Effect.flatMap(catchUp, (until) => awaitOccurrence(name, schedule, until))
    yield* Effect.forkScoped(supervised(`schedule of ${name}`, pass))
  }
})
