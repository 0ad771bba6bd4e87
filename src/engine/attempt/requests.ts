/** What the engine does in the database for a running attempt, since the handler's side never opens it. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type { Draft } from "../../graph/draft.ts"
import { Database } from "../../store/connection/database.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { transaction } from "../../store/connection/transaction.ts"
import { seal, sealName } from "../../store/connection/vault.ts"
import { isClaimed, saveCheckpointIfClaimed, saveOutput } from "../../store/tasks/attempts.ts"
import { enqueueGraph } from "../../store/tasks/enqueue.ts"
import { sealDrafts } from "../../tasks/enqueue.ts"
import { recordError } from "../../values/error-record.ts"
import type { Answer, Request, SpendRequest } from "../../worker/protocol.ts"
import { shortDigest } from "../digest.ts"
import type { Accounts } from "../metering/accounts.ts"
import { type AttemptState, type Errands, revoked } from "./state.ts"

class ClaimLost extends Data.TaggedError("ClaimLost")<{ readonly message: string }> {}

const claimLost = (attempt: AttemptState): Effect.Effect<never, ClaimLost> =>
  Effect.suspend(() => {
    attempt.stop(revoked)
    return Effect.fail(new ClaimLost({ message: revoked.error.message }))
  })

const save = Effect.fnUntraced(function* (attempt: AttemptState, request: Extract<Request, { type: "save" }>) {
  attempt.learnSecrets(request.state)
  const state = yield* seal(request.state, attempt.secrets)
  const step = yield* sealName(request.step, attempt.secrets)
  const saved = yield* untilStored(saveCheckpointIfClaimed(attempt.token, { kind: request.kind, step, state }))
  return saved ? [] : yield* claimLost(attempt)
})

/**
 * Gives a draft the key that the same call will give it in a retry, so that it is enqueued once. Equal calls are
 * counted within their `place` in the handler, since a retry leaves out the places that it has passed.
 */
const withRepeatableKey = Effect.fnUntraced(function* (attempt: AttemptState, place: string, draft: Draft) {
  if (draft.key !== undefined || draft.name === undefined) return draft
  attempt.learnSecrets(draft.input)
  // A plain digest would let a weak secret be guessed.
  const digest = shortDigest(yield* sealName(`${place} ${draft.name} ${draft.input}`, attempt.secrets))
  attempt.enqueued ??= new Map()
  const nth = (attempt.enqueued.get(digest) ?? 0) + 1
  attempt.enqueued.set(digest, nth)
  return { ...draft, key: `${attempt.claim.id}/${digest}/${nth}` }
})

const enqueue = Effect.fnUntraced(function* (attempt: AttemptState, request: Extract<Request, { type: "enqueue" }>) {
  const { claim, token, traceparent } = attempt
  const keyed = yield* Effect.forEach(request.drafts, (draft) => withRepeatableKey(attempt, request.place, draft))
  const drafts = yield* sealDrafts(keyed, attempt.secrets)
  const origin = { runId: claim.runId ?? undefined, addedBy: claim.num, workerId: token.workerId, traceparent }
  const ids = yield* untilStored(
    transaction(
      "graph",
      Effect.flatMap(isClaimed(token), (claimed) => (claimed ? enqueueGraph(drafts, origin) : Effect.undefined)),
    ),
  )
  return ids ?? (yield* claimLost(attempt))
})

const storeOutput = (attempt: AttemptState): Effect.Effect<void, never, Database> =>
  Effect.suspend(() => {
    const changes = attempt.output?.take()
    return changes === undefined
      ? Effect.void
      : Effect.catchDefect(untilStored(saveOutput(attempt.token, changes)), (defect) =>
          Effect.sync(() => attempt.warn(`Some of its output could not be stored. ${recordError(defect).message}`)),
        )
  })

const outputDelay = 200
/** How soon an attempt that waits for money notices that it is being stopped. */
const moneyRecheck = 250

export interface ErrandRunner extends Errands {
  /** Stores the last of the attempt's output, and waits for all that was asked on its behalf. */
  readonly finish: (attempt: AttemptState, handlerFinished: boolean) => Effect.Effect<void>
}

export const makeErrands = Effect.fnUntraced(function* (accounts: Accounts) {
  const { changes } = yield* Database
  const runPromise = yield* FiberSet.makeRuntimePromise<Database>()
  const flushTimers = new Map<AttemptState, ReturnType<typeof setTimeout>>()
  yield* Effect.addFinalizer(() => Effect.sync(() => flushTimers.forEach(clearTimeout)))

  const inTurn = <A>(attempt: AttemptState, errand: Effect.Effect<A, unknown, Database>): Promise<A> => {
    const done = (attempt.errands ?? Promise.resolve()).then(() => runPromise(errand))
    attempt.errands = done.catch(() => {})
    return done
  }

  /** A request that must wait for money gives up its turn meanwhile, as the attempt's own calls may free it. */
  const spend = async (attempt: AttemptState, request: SpendRequest): Promise<Answer> => {
    const tryOnce = Effect.flatMap(accounts.handle(attempt, request), (verdict) =>
      verdict === "lost" ? claimLost(attempt) : Effect.succeed(verdict),
    )
    if ((await inTurn(attempt, tryOnce)) === "granted") return []
    const waiting = Effect.gen(function* () {
      const watcher = yield* changes.watch()
      while (!attempt.ended && attempt.stopped === undefined) {
        if ((yield* Effect.promise(() => inTurn(attempt, tryOnce))) === "granted") return []
        yield* watcher.next(moneyRecheck)
      }
      return yield* new ClaimLost({ message: (attempt.stopped ?? revoked).error.message })
    })
    return runPromise(Effect.scoped(waiting))
  }

  const errands: ErrandRunner = {
    answer: (attempt, request): Promise<Answer> => {
      if (request.type === "save") return inTurn<Answer>(attempt, save(attempt, request))
      return request.type === "enqueue" ? inTurn(attempt, enqueue(attempt, request)) : spend(attempt, request)
    },

    flushSoon: (attempt) => {
      if (flushTimers.has(attempt)) return
      // The entry stays until the errand's turn comes, so that a store which is down gathers no queue.
      const flush = Effect.andThen(
        Effect.sync(() => flushTimers.delete(attempt)),
        storeOutput(attempt),
      )
      flushTimers.set(
        attempt,
        setTimeout(() => void inTurn(attempt, flush), outputDelay),
      )
    },

    finish: (attempt, handlerFinished) => {
      if (attempt.output === undefined && attempt.errands === undefined) return Effect.void
      clearTimeout(flushTimers.get(attempt))
      flushTimers.delete(attempt)
      attempt.output?.end()
      void inTurn(attempt, Effect.andThen(storeOutput(attempt), accounts.close(attempt, handlerFinished)))
      return Effect.asVoid(Effect.promise(async () => attempt.errands))
    },
  }
  return errands
})
