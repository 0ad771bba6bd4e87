import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { unknownOption } from "../define/unknown-options.ts"
import { type Duration, parseDuration } from "../input/duration.ts"
import { variable } from "../input/environment.ts"
import { isOtlpConfigured } from "./otlp.ts"

/** How an engine works. */
export interface EngineSettings {
  /** The most attempts at once. Default: 10. */
  readonly maxWorkers?: number | undefined
  /** How long this engine may be silent before others take its tasks. Default: 10 seconds. */
  readonly heartbeatTimeout?: Duration | undefined
  /** The shortest wait between looks for work that another process enqueued. Default: 10 ms. */
  readonly loopInterval?: Duration | undefined
  /** How long running tasks get to finish at a shutdown. Default: 5 seconds. */
  readonly stopTimeout?: Duration | undefined
  /** Delete finished tasks this long after they ended. Default: keep everything. */
  readonly retention?: Duration | undefined
  /** Whether tasks' LLM calls are priced and booked. Default: true, unless `SNAP_METERING=off`. */
  readonly metering?: boolean | undefined
  /** Price sources in order, such as `"rates.json,offline"`. Default: `SNAP_PRICES`, else the offline table. */
  readonly prices?: string | undefined
  /** Make a span for each attempt, for the tracer in use. Default: on if `OTEL_EXPORTER_OTLP_ENDPOINT` is set. */
  readonly tracing?: boolean | undefined
}

/** An option of the engine is not valid. */
export class InvalidSetting extends Data.TaggedError("InvalidSetting")<{ readonly message: string }> {}

/** Checked, with durations in milliseconds. */
export interface Settings {
  readonly maxWorkers: number
  readonly lease: number
  readonly heartbeatInterval: number
  readonly loopInterval: number
  readonly stopTimeout: number
  readonly retention: number | undefined
  readonly metering: boolean
  readonly prices: string | undefined
  readonly tracing: boolean
}

/** Types are not checked when a file is run, and a misspelt `db` would send tasks to another database. */
export const refuseUnknownOptions = (
  given: object,
  known: object,
  owner = "An engine",
): Effect.Effect<void, InvalidSetting> => {
  const message = unknownOption(owner, given, Object.keys(known))
  return message === undefined ? Effect.void : Effect.fail(new InvalidSetting({ message }))
}

export const checkedDuration = (name: string, given: Duration, least = 0): Effect.Effect<number, InvalidSetting> =>
  Effect.try({
    try: () => parseDuration(given),
    catch: (error) => new InvalidSetting({ message: `${name}: ${error instanceof Error ? error.message : error}` }),
  }).pipe(
    Effect.filterOrFail(
      (millis) => millis >= least,
      () => new InvalidSetting({ message: `${name} must be at least ${least} ms, not ${given}.` }),
    ),
  )

export const checkSettings = Effect.fnUntraced(function* (
  given: EngineSettings,
): Effect.fn.Return<Settings, InvalidSetting> {
  const maxWorkers = given.maxWorkers ?? 10
  if (!Number.isInteger(maxWorkers) || maxWorkers < 1) {
    return yield* new InvalidSetting({ message: `maxWorkers must be a whole number from 1, not ${maxWorkers}.` })
  }
  const lease = yield* checkedDuration("heartbeatTimeout", given.heartbeatTimeout ?? 10_000, 100)
  return {
    maxWorkers,
    lease,
    heartbeatInterval: Math.min(500, lease / 4),
    loopInterval: yield* checkedDuration("loopInterval", given.loopInterval ?? 10, 1),
    stopTimeout: yield* checkedDuration("stopTimeout", given.stopTimeout ?? 5000),
    retention: given.retention === undefined ? undefined : yield* checkedDuration("retention", given.retention, 1000),
    metering: given.metering ?? !/^(off|false|0|no)$/i.test((yield* variable("SNAP_METERING")) ?? ""),
    prices: given.prices || (yield* variable("SNAP_PRICES")),
    tracing: given.tracing ?? isOtlpConfigured(),
  }
})
