/** Taking the best task that is ready. */

import * as Effect from "effect/Effect"
import { type BudgetExceeded, refuseIfExhausted } from "../spend/budgets.ts"
import { assignedTo, nextCandidates, type Seeker } from "../store/agents/lists.ts"
import { reread, type TaskRecord } from "../store/agents/records.ts"
import { claimFirstAccepted } from "../store/agents/transitions.ts"
import { getTask } from "../store/tasks/rows.ts"
import { connectedActor, type NamedActor, type Ruled, requireAgent } from "./actor.ts"
import { passGates } from "./gates.ts"
import { wayToWork } from "./playbooks/playbook.ts"
import { promptsFor } from "./playbooks/prompts.ts"
import { Refusal } from "./refusal.ts"
import { requireRoom, transition } from "./transitions.ts"
import type { ClaimFilter } from "./views.ts"

const isPassable = (error: { readonly _tag: string }): boolean =>
  error._tag === "BudgetExceeded" ||
  (error instanceof Refusal && ["GATES_NOT_SATISFIED", "TAG_MISMATCH"].includes(error.code))

/**
 * Offers a seeker's tasks to `take`, best first, until it takes one. `take` must refuse before it writes. If every
 * task is held back, the first refusal says why.
 */
export const takeBest = Effect.fnUntraced(function* <A, E extends { readonly _tag: string }>(
  findSeeker: Ruled<Seeker>,
  take: (task: TaskRecord) => Ruled<A | undefined, E | BudgetExceeded>,
) {
  const passedOver: Array<Effect.Error<ReturnType<typeof take>>> = []
  const taken = yield* claimFirstAccepted(
    Effect.tap(findSeeker, () => Effect.sync(() => passedOver.splice(0))),
    (task) => Effect.catchIf(take(task), isPassable, (error) => Effect.sync(() => void passedOver.push(error))),
  )
  return taken === undefined && passedOver[0] !== undefined ? yield* Effect.fail(passedOver[0]) : taken
})

/** On a board, the way into work may lead through another column. */
const startWork = Effect.fnUntraced(function* (agent: NamedActor, first: TaskRecord) {
  const way = wayToWork(agent.playbook, first)
  if (way.length === 0) return undefined
  // All that could refuse a later step is asked before the first is taken.
  yield* refuseIfExhausted(first.num)
  for (const [index, to] of way.entries()) yield* passGates(agent, { ...first, ...way[index - 1] }, { to })
  let task = first
  for (const to of way) {
    yield* transition(agent, task, to, { holder: agent })
    task = yield* reread(task)
  }
  return { task, prompts: promptsFor(agent, first, task) }
})

/** A filter as the store takes it. Its parent must exist. */
export const resolveClaimFilter = Effect.fnUntraced(function* ({ parent, phase, tagsAny }: ClaimFilter = {}) {
  return { phase, tagsAny, parent: parent === undefined ? undefined : (yield* getTask(parent)).num }
})

const seekerOf = (agent: NamedActor, filter: Seeker["filter"]): Seeker => ({
  name: agent.id,
  tags: agent.tags,
  order: "leaves",
  filter,
})

/** Claims for an agent what was assigned to it, or else the ready task of highest priority that suits its tags. */
export const claimNext = Effect.fnUntraced(function* (workerId: string, filter?: Seeker["filter"]) {
  const agent = yield* connectedActor(workerId)
  // The agent may have left since it was read.
  const findSeeker = Effect.andThen(requireAgent(workerId), Effect.as(requireRoom(agent), seekerOf(agent, filter)))
  return yield* takeBest(findSeeker, (task) => startWork(agent, task))
})

/** Whether {@link claimNext} has anything to try. It takes no lock, so waiting agents keep out of writers' way. */
export const hasCandidates = Effect.fnUntraced(function* (workerId: string, filter: ClaimFilter) {
  const seeker = seekerOf(yield* connectedActor(workerId), yield* resolveClaimFilter(filter))
  return (yield* nextCandidates(seeker, 1, 0)).length > 0 || (yield* assignedTo(seeker)).length > 0
})
