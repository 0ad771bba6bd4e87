/** What an agent is told when it has no new task: what it holds, and what stands in the way of the rest. */

import * as Effect from "effect/Effect"
import { AgentTools } from "../agents/agent-tools.ts"
import type { AgentTask, ClaimFilter } from "../agents/views.ts"
import { unlessEmpty, waitsView } from "./views.ts"

const mostListed = 10

const named = ({ id, number, title, status }: AgentTask) => ({ id, number, title, status })

/** The tasks that a worker holds, but for one. */
export const holdingView = Effect.fnUntraced(function* (workerId: string, but?: AgentTask) {
  const tasks = yield* (yield* AgentTools).tasksHeldBy(workerId)
  return unlessEmpty(tasks.filter(({ id }) => id !== but?.id).map(named))
})

/** The reply of a `claim_next` that found nothing. */
export const outlookView = Effect.fnUntraced(function* (workerId: string, filter: ClaimFilter) {
  const tools = yield* AgentTools
  const outlook = yield* tools.outlookFor(workerId, filter, mostListed + 1)
  const holding = yield* holdingView(workerId)
  const blocked = yield* Effect.forEach(
    outlook.blocked.slice(0, mostListed),
    Effect.fnUntraced(function* (task) {
      const { blocked_by, depends_on } = yield* waitsView(task)
      const why = yield* tools.whyWaiting(task)
      return { ...named(task), why, blocked_by, depends_on }
    }),
  )
  const closable = outlook.closable
    .slice(0, mostListed)
    .map((task) => ({ ...named(task), worker_id: task.worker ?? undefined }))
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
