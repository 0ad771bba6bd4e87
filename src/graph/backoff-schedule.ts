import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"
import { type Backoff, backoffDelay } from "./backoff.ts"

/** Goes on for ever, with waits that grow as if `earlierFailures` had come before. */
export const backoffSchedule = (backoff: Backoff, earlierFailures = 0): Schedule.Schedule<number> =>
  Schedule.modifyDelay(Schedule.forever, ({ attempt }) =>
    Effect.map(Random.next, (random) => backoffDelay(backoff, earlierFailures + attempt, random)),
  )
