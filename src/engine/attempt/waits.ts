/** A handler's round of waits, with its secrets sealed on the way in and opened on the way out. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { NewWait, WaitNews, WaitRound } from "../../graph/waits.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { seal } from "../../store/connection/vault.ts"
import type { Origin } from "../../store/tasks/enqueue.ts"
import { advanceWaitsIfClaimed } from "../../store/tasks/waits.ts"
import { readSaved } from "./job.ts"
import type { AttemptState } from "./state.ts"

class InvalidWait extends Data.TaggedError("InvalidWait")<{ readonly message: string; readonly retryable: false }> {}

const sealed = Effect.fnUntraced(function* (attempt: AttemptState, wait: NewWait) {
  const { name, signal = "", child } = wait
  if (attempt.secrets.isIn(name) || attempt.secrets.isIn(signal)) {
    const message = "The name of a wait or a signal holds a secret. Such names are shown, so choose another."
    return yield* new InvalidWait({ message, retryable: false })
  }
  if (child === undefined) return wait
  attempt.learnSecrets(child.input)
  return { ...wait, child: { ...child, input: yield* untilStored(seal(child.input, attempt.secrets)) } }
})

/** Gives `undefined` if the claim is lost. */
export const advanceWaits = Effect.fnUntraced(function* (attempt: AttemptState, round: WaitRound, origin: Origin) {
  const { awaited, reply } = round
  const stored: WaitRound = {
    awaited,
    opening: yield* Effect.forEach(round.opening, (wait) => sealed(attempt, wait)),
    reply: reply && { ...reply, refusal: reply.refusal && attempt.secrets.scrub(reply.refusal).slice(0, 2000) },
  }
  const news = yield* untilStored(advanceWaitsIfClaimed(attempt.token, stored, origin))
  if (news === undefined) return undefined
  const opened: WaitNews = {
    ended: yield* Effect.forEach(news.ended, ([name, outcome]) =>
      Effect.map(readSaved(attempt, outcome), (text) => [name, text] as const),
    ),
    offer: news.offer && { ...news.offer, value: yield* readSaved(attempt, news.offer.value) },
  }
  return opened
})
