/** Logs, metrics and spans of attempts. None of it leaves the process unless an exporter is provided. */
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Tracer from "effect/Tracer"
import type { Settlement } from "../store/tasks/settle.ts"
import type { AttemptState } from "./attempt/state.ts"
import type { Ended } from "./dispatch/slots.ts"

const attemptCount = Metric.counter("snap_attempts_total", {
  description: "Attempts that this engine has recorded, by task name and outcome",
  incremental: true,
})

const attemptSeconds = Metric.counter("snap_attempt_seconds_total", {
  description: "Time that attempts ran for, summed, by task name and outcome",
  incremental: true,
})

/** Sums of recorded attempts. They reach the metrics once a heartbeat, as each update there costs more than a task. */
export class AttemptTotals {
  private readonly totals = new Map<string, { task: string; outcome: string; count: number; millis: number }>()

  add({ attempt, ranFor, settlement: { outcome } }: Ended): void {
    const task = attempt.claim.name
    const key = outcome === "completed" ? task : `${task} ${outcome}`
    const total = this.totals.get(key) ?? { task, outcome, count: 0, millis: 0 }
    total.count++
    total.millis += ranFor
    this.totals.set(key, total)
  }

  readonly publish: Effect.Effect<void> = Effect.suspend(() => {
    const totals = [...this.totals.values()]
    this.totals.clear()
    return Effect.forEach(
      totals,
      ({ task, outcome, count, millis }) =>
        Effect.andThen(
          Metric.update(Metric.withAttributes(attemptCount, { task, outcome }), count),
          Metric.update(Metric.withAttributes(attemptSeconds, { task, outcome }), millis / 1000),
        ),
      { discard: true },
    )
  })
}

export const logFailure = ({ attempt, settlement }: Ended): Effect.Effect<void> =>
  Effect.annotateLogs(
    Effect.logInfo(
      `#${settlement.num} ${attempt.claim.name} is ${settlement.status} after attempt ${settlement.attempt}. ${settlement.reason}`,
    ),
    { task: attempt.claim.id, outcome: settlement.outcome },
  )

/** A link, not a parent: a task may run long after the trace that enqueued it has ended. */
const enqueuerLinks = (traceparent: string | null): Array<Tracer.SpanLink> => {
  const [, traceId, spanId, flags] = traceparent?.split("-") ?? []
  return traceId && spanId
    ? [{ span: Tracer.externalSpan({ traceId, spanId, sampled: flags === "01" }), attributes: {} }]
    : []
}

/** Gives an attempt its span, which ends in error unless the handler returned. */
export const traced = <R>(
  attempt: AttemptState,
  life: Effect.Effect<Settlement, never, R>,
): Effect.Effect<Settlement, never, R> =>
  Effect.gen(function* () {
    const settlement = yield* life
    yield* Effect.annotateCurrentSpan("snap.outcome", settlement.outcome)
    if (settlement.error === undefined) return settlement
    return yield* Effect.fail(Object.assign(new Error(settlement.reason), { settlement }))
  }).pipe(
    Effect.withSpan(attempt.claim.name, {
      root: true,
      kind: "consumer",
      links: enqueuerLinks(attempt.claim.traceparent),
      attributes: {
        "snap.task.id": attempt.claim.id,
        "snap.attempt": attempt.claim.attempt,
        ...(attempt.claim.runId !== null && { "snap.run.id": attempt.claim.runId }),
      },
    }),
    Effect.catch(({ settlement }) => Effect.succeed(settlement)),
  )
