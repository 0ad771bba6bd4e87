/** What the engine does in the database for a running handler, whose own side never opens it. */
import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import * as Queue from "effect/Queue"
import type { CodeDraft, Draft } from "../../graph/draft.ts"
import type { WaitRound } from "../../graph/waits.ts"
import type { Database, Stored } from "../../store/connection/database.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { seal, sealName } from "../../store/connection/vault.ts"
import { recallFile, rememberFile } from "../../store/spend/batch-files.ts"
import {
  enqueueIfClaimed,
  repeatsOfEarlierAttempts,
  saveCheckpointIfClaimed,
  saveOutput,
} from "../../store/tasks/attempts.ts"
import type { Origin } from "../../store/tasks/enqueue.ts"
import { hasKeyRule } from "../../store/tasks/keys.ts"
import { forgetFailureIfClaimed } from "../../store/tasks/waits.ts"
import { sealDrafts } from "../../tasks/enqueue.ts"
import { recordError } from "../../values/error-record.ts"
import type { Answer, Note, Request, SpendRequest } from "../../worker/protocol.ts"
import { shortDigest } from "../digest.ts"
import type { Ending, Host } from "../executors/executor.ts"
import type { Accounts } from "../metering/accounts.ts"
import type { AttemptState } from "./state.ts"
import { revoked } from "./stops.ts"
import { advanceWaits } from "./waits.ts"

class ClaimLost extends Data.TaggedError("ClaimLost")<{ readonly message: string }> {}

const outputDelay = 200

/** Runs an Effect in a fiber that ends with the engine at the latest. */
export type Fork = <A, E>(effect: Effect.Effect<A, E, Database>) => Fiber<A, E>

/** Serves one attempt's requests, in the order in which they were made. */
export class Requests implements Host {
  private readonly attempt: AttemptState
  private readonly accounts: Accounts
  private readonly fork: Fork
  /** The trace context that the tasks which it enqueues link to. */
  private readonly traceparent: string | undefined
  /** Made on the first request, since most tasks make none. */
  private queue: Queue.Queue<Stored<unknown>> | undefined
  private server: Fiber<never, unknown> | undefined
  private outputFlush: Fiber<unknown, unknown> | undefined
  /** How often the handler has enqueued each distinct task, which makes a retry's calls the same as before. */
  private enqueued: Map<string, number> | undefined

  constructor(attempt: AttemptState, accounts: Accounts, fork: Fork, traceparent: string | undefined) {
    this.traceparent = traceparent
    this.attempt = attempt
    this.accounts = accounts
    this.fork = fork
  }

  onStart(): void {
    this.attempt.markStarted()
  }

  onEnd(ending: Ending): void {
    this.attempt.markEnded(ending)
  }

  tell(note: Note): void {
    if (this.attempt.hasEnded) return
    this.attempt.note(note)
    // It stays set until its turn comes, so that a store which is down gathers no queue.
    if (note.type === "output")
      this.outputFlush ??= this.fork(Effect.delay(this.inTurn(this.storeOutput()), outputDelay))
  }

  ask(request: Request): Promise<Answer> {
    const { hasEnded, isTerminated } = this.attempt
    if (hasEnded || (isTerminated && request.type === "save" && (request.kind === "step" || request.kind === "inner")))
      return Promise.reject(new Error("The task has already ended."))
    const answer = this.fork(this.answer(request))
    return new Promise((resolve, reject) =>
      answer.addObserver(Exit.match({ onSuccess: resolve, onFailure: (cause) => reject(Cause.squash(cause)) })),
    )
  }

  /** Waits for all that was asked, stores the last of the output, and closes the attempt's account. */
  close(handlerFinished: boolean): Effect.Effect<void> {
    if (this.queue === undefined && this.outputFlush === undefined) return Effect.void
    this.outputFlush?.interruptUnsafe()
    this.attempt.output?.end()
    return this.inTurn(Effect.andThen(this.storeOutput(), this.accounts.close(this.attempt, handlerFinished))).pipe(
      Effect.ignoreCause,
      Effect.ensuring(Effect.sync(() => this.server?.interruptUnsafe())),
    )
  }

  private answer(request: Request): Stored<Answer, unknown> {
    if (request.type === "save") return this.inTurn(this.save(request))
    if (request.type === "wait") return this.inTurn(this.wait(request))
    if (request.type === "forget") return this.inTurn(this.forget(request))
    if (request.type === "recall") return this.inTurn(untilStored(recallFile(request.file)))
    if (request.type === "remember")
      return this.inTurn(Effect.as(untilStored(rememberFile(request.file, request.facts)), []))
    return request.type === "enqueue" ? this.inTurn(this.enqueue(request)) : this.spend(request)
  }

  private inTurn<A, E>(work: Effect.Effect<A, E, Database>): Effect.Effect<A, E> {
    return Effect.suspend(() => {
      const queue = this.queue ?? Effect.runSync(Queue.unbounded<Stored<unknown>>())
      const done = Deferred.makeUnsafe<A, E>()
      this.queue = queue
      Queue.offerUnsafe(queue, Deferred.into(work, done))
      this.server ??= this.fork(Effect.forever(Effect.flatten(Queue.take(queue)), { disableYield: true }))
      return Deferred.await(done)
    })
  }

  private claimLost(): Effect.Effect<never, ClaimLost> {
    this.attempt.requestStop(revoked)
    return Effect.fail(new ClaimLost({ message: revoked.error.message }))
  }

  private save({ kind, step, state }: Extract<Request, { type: "save" }>): Stored<Answer, unknown> {
    return Effect.gen({ self: this }, function* () {
      const { token, secrets } = this.attempt
      this.attempt.learnSecrets(state)
      const sealed = {
        kind,
        state: yield* untilStored(seal(state, secrets)),
        step: yield* untilStored(sealName(step, secrets)),
      }
      return (yield* untilStored(saveCheckpointIfClaimed(token, sealed))) ? [] : yield* this.claimLost()
    })
  }

  private get origin(): Origin {
    return { runId: this.attempt.claim.runId ?? undefined, traceparent: this.traceparent }
  }

  private wait(round: WaitRound): Stored<Answer, unknown> {
    return Effect.flatMap(advanceWaits(this.attempt, round, this.origin), (news) =>
      news === undefined ? this.claimLost() : Effect.succeed([JSON.stringify(news)]),
    )
  }

  private forget({ kind, name }: Extract<Request, { type: "forget" }>): Stored<Answer, unknown> {
    const { token, secrets } = this.attempt
    const forgotten = Effect.flatMap(sealName(name, secrets), (stored) => forgetFailureIfClaimed(token, kind, stored))
    return Effect.flatMap(untilStored(forgotten), (isClaimed) => (isClaimed ? Effect.succeed([]) : this.claimLost()))
  }

  private enqueue({ place, drafts }: Extract<Request, { type: "enqueue" }>): Stored<Answer, unknown> {
    return Effect.gen({ self: this }, function* () {
      const { claim, token, secrets } = this.attempt
      const keyed = yield* Effect.forEach(drafts, (draft) => this.withRepeatableKey(place, draft))
      const freeing = drafts.find(hasKeyRule)
      const call = freeing && (yield* this.nameCall(`${place} key ${freeing.key}`, freeing))
      const sealed = yield* untilStored(sealDrafts(keyed, secrets))
      const ids = yield* untilStored(enqueueIfClaimed(token, sealed, this.origin, call))
      if (ids === undefined) return yield* this.claimLost()
      if (freeing !== undefined && ids.includes(claim.id))
        this.attempt.warn(`It enqueued "${claim.name}" with the key that it still has itself, so no task was made.`)
      const added = keyed.flatMap((draft, index) =>
        draft !== drafts[index] && draft.id === ids[index] ? draft.id : [],
      )
      for (const name of token.attempt === 1 ? [] : yield* untilStored(repeatsOfEarlierAttempts(token.num, added)))
        this.attempt.warn(
          `It enqueued "${name}" again, with the input that an earlier attempt gave it. To enqueue a task once, call delay inside ctx.step or give it a key.`,
        )
      return ids
    })
  }

  /** Gives a draft the key that the same call will give it in a retry, so that it is enqueued once. */
  private withRepeatableKey(place: string, draft: Draft): Stored<Draft, unknown> {
    if (draft.key !== undefined || draft.name === undefined) return Effect.succeed(draft)
    return Effect.map(this.nameCall(place, draft), (call) => ({ ...draft, key: `${this.attempt.claim.id}/${call}` }))
  }

  /**
   * What tells a call from the task's others, in every attempt. Equal calls are counted within their `place` in the
   * handler, since a retry leaves out the places that it has passed.
   */
  private nameCall(place: string, draft: CodeDraft): Stored<string, unknown> {
    this.attempt.learnSecrets(draft.input)
    // A plain digest would let a weak secret be guessed.
    return Effect.map(untilStored(sealName(`${place} ${draft.name} ${draft.input}`, this.attempt.secrets)), (call) => {
      const digest = shortDigest(call)
      this.enqueued ??= new Map()
      const nth = (this.enqueued.get(digest) ?? 0) + 1
      this.enqueued.set(digest, nth)
      return `${digest}/${nth}`
    })
  }

  /** A request that must wait for money gives up its turn meanwhile, as the attempt's own calls may free it. */
  private spend(request: SpendRequest): Stored<Answer, unknown> {
    const { attempt } = this
    const ask = this.inTurn(
      Effect.flatMap(this.accounts.handle(attempt, request), (verdict) =>
        verdict === "lost" ? this.claimLost() : Effect.succeed(verdict === "granted" ? undefined : verdict),
      ),
    )
    return Effect.flatMap(
      this.accounts.waiting.untilRoom(ask, () => !attempt.hasEnded && attempt.stop === undefined),
      (granted) =>
        granted ? Effect.succeed([]) : Effect.fail(new ClaimLost({ message: (attempt.stop ?? revoked).error.message })),
    )
  }

  private storeOutput(): Effect.Effect<void, never, Database> {
    return Effect.suspend(() => {
      const { attempt } = this
      const changes = attempt.output?.take()
      this.outputFlush = undefined
      if (changes === undefined) return Effect.void
      return Effect.catchDefect(untilStored(saveOutput(attempt.token, changes)), (defect) =>
        Effect.sync(() => attempt.warn(`Some of its output could not be stored. ${recordError(defect).message}`)),
      )
    })
  }
}
