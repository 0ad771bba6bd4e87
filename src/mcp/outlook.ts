/** What an agent is told when it has no new task: what it holds, and what stands in the way of the rest. */
import * as Effect from "effect/Effect"
import type { NamedActor } from "../agents/actor.ts"
import { outlookFor } from "../agents/standing.ts"
import { heldBy, type Seeker } from "../store/agents/lists.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { statusWithReason } from "../tasks/blockers.ts"
import { makeExplainer } from "../tasks/explain.ts"
import { unlessEmpty, waitsView } from "./views.ts"

const mostListed = 10

const named = ({ id, num, title, status }: TaskRecord) => ({ id, number: num, title, status })

/** The tasks that a worker holds, but for one. */
export const holdingView = (workerId: string, but?: TaskRecord) =>
  Effect.map(heldBy(workerId), (tasks) => unlessEmpty(tasks.filter(({ num }) => num !== but?.num).map(named)))

/** The reply of a `claim_next` that found nothing. */
export const outlookView = Effect.fnUntraced(function* (agent: NamedActor, filter: Seeker["filter"]) {
  const [outlook, explain] = [yield* outlookFor(agent, filter, mostListed + 1), yield* makeExplainer]
  const holding = yield* holdingView(agent.id)
  const blocked = yield* Effect.forEach(
    outlook.blocked.slice(0, mostListed),
    Effect.fnUntraced(function* (task) {
      const { blocked_by, depends_on } = yield* waitsView(task)
      const why = task.category === "paused" ? `is ${yield* statusWithReason(task)}` : yield* explain(task)
      return { ...named(task), why, blocked_by, depends_on }
    }),
  )
  const closable = outlook.closable
    .slice(0, mostListed)
    .map((task) => ({ ...named(task), worker_id: task.workerId ?? undefined }))
  const unsuited = outlook.unsuited.slice(0, mostListed).map((task) => ({
    ...named(task),
    needed_tags: unlessEmpty(task.neededTags),
    wanted_tags: unlessEmpty(task.wantedTags),
    assignee: task.assignee ?? undefined,
  }))
  const ids = (tasks: ReadonlyArray<{ readonly id: string }>): string => tasks.map(({ id }) => id).join(", ")
  const sentences = [
    "No ready task suits you now.",
    holding && `You still hold ${ids(holding)}: finish what you hold, or give it back with update.`,
    closable.length > 0 && `Every child of ${ids(closable)} has ended: claim each such parent by id, and close it.`,
    blocked.length > 0 && "The tasks in blocked cannot start yet.",
    unsuited.length > 0 && "The tasks in unsuited are ready, but ask for other tags or another assignee.",
  ]
  return {
    message: sentences.filter(Boolean).join(" "),
    holding,
    blocked: unlessEmpty(blocked),
    closable: unlessEmpty(closable),
    unsuited: unlessEmpty(unsuited),
    has_more: Object.values(outlook).some((tasks) => tasks.length > mostListed) || undefined,
  }
})
