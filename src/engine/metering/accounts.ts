/** Keeps an account for each attempt that spends. Pricing is loaded when the first one does. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { PriceSource } from "../../pricing/source.ts"
import type { Allowance } from "../../spend/admission.ts"
import type { BudgetExceeded } from "../../spend/budgets.ts"
import type { Database } from "../../store/connection/database.ts"
import { toNanoUsd } from "../../store/spend/ledger.ts"
import type { SpendRequest } from "../../worker/protocol.ts"
import type { AttemptState } from "../attempt/state.ts"
import { InvalidSetting } from "../settings.ts"
import type { Account, Unpriced } from "./account.ts"
import { BlindSpots } from "./blind-spots.ts"
import { WaitingLines } from "./waiting.ts"

export interface Accounts {
  readonly waiting: WaitingLines
  /** A refusal is also noted on the attempt, since SDKs wrap the error that the handler gets. */
  readonly handle: (
    attempt: AttemptState,
    request: SpendRequest,
  ) => Effect.Effect<Allowance | "lost", BudgetExceeded | Unpriced | InvalidSetting, Database>
  readonly close: (attempt: AttemptState, handlerFinished: boolean) => Effect.Effect<void, InvalidSetting, Database>
}

/** Prices come from a `PriceSource` that the program provides, else from `setting`. */
export const makeAccounts = Effect.fnUntraced(function* (setting: string | undefined) {
  const provided = yield* Effect.serviceOption(PriceSource)
  const prices = yield* Effect.cached(
    Option.isSome(provided)
      ? Effect.succeed(provided.value)
      : Effect.promise(() => import("../../pricing/sources/configured.ts")).pipe(
          Effect.flatMap(({ configuredPrices }) => configuredPrices(setting)),
          Effect.mapError(({ message }) => new InvalidSetting({ message })),
        ),
  )
  // A rates file that cannot be read should stop the start, not the first call.
  if (setting !== undefined) yield* prices
  const withPrices = Effect.provideServiceEffect(PriceSource, prices)
  const open = new WeakMap<AttemptState, Account>()
  const blindSpots = new BlindSpots()

  const waiting = new WaitingLines()

  const accounts: Accounts = {
    waiting,
    handle: (attempt, request) =>
      Effect.gen(function* () {
        const { Account } = yield* Effect.promise(() => import("./account.ts"))
        const account = open.get(attempt) ?? new Account(attempt, blindSpots)
        open.set(attempt, account)
        const verdict = yield* Effect.tapError(account.handle(request), (error) =>
          Effect.sync(() => {
            const pausedBy = error._tag === "Unpriced" ? "price" : error.scope
            const shortfall =
              error._tag === "Unpriced"
                ? undefined
                : { scope: error.scope, needed: Math.max(1, toNanoUsd(error.neededUsd)) }
            attempt.noteRefusal({
              pausedBy,
              shortfall,
              error: { name: error._tag, message: error.message },
              endsAttempt: request.type === "call" && attempt.handler.task.options.onRefusedCall !== "throw",
            })
          }),
        )
        if (request.type !== "call" && request.type !== "reserve") yield* waiting.nudge
        return verdict
      }).pipe(withPrices),
    close: (attempt, handlerFinished) =>
      Effect.suspend(() => {
        const account = open.get(attempt)
        return account === undefined ? Effect.void : withPrices(account.close(handlerFinished))
      }),
  }
  return accounts
})
