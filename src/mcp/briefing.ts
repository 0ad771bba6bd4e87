/** What an agent needs to start on a task, in one reply of bounded size. */

import * as Effect from "effect/Effect"
import { AgentTools } from "../agents/agent-tools.ts"
import { Agents } from "../agents/agents.ts"
import type { AgentTask } from "../agents/views.ts"
import { briefLength, cut, outcomeView, unlessEmpty } from "./views.ts"

const mostListed = 50
const longestItem = 16_000
const longestBriefing = 48_000

/** The task's attachments, its parent, and the results of what it and its ancestors waited for. */
export const briefingFor = Effect.fnUntraced(function* (task: AgentTask) {
  let room = longestBriefing
  const fit = (text: string): string => {
    const shown = cut(text, Math.max(200, Math.min(longestItem, room)))
    room -= shown.length
    return shown
  }

  const [agents, tools] = [yield* Agents, yield* AgentTools]
  const ancestors = yield* tools.relativesOf(task, "above", -1, mostListed)
  const { prerequisites, hasMore } = yield* tools.prerequisitesOfAll([task, ...ancestors], mostListed)
  const attached = yield* agents.attachments(task.id, { withContent: true, limit: mostListed + 1 })

  const attachments = attached.slice(0, mostListed).map(({ type, name, file, content: whole }) => {
    const content = whole && fit(whole)
    return {
      type,
      name: name || undefined,
      file_path: file ?? undefined,
      content,
      truncated: content !== whole || undefined,
    }
  })
  const dependencies = yield* Effect.forEach(prerequisites, ({ task: dependency, type }) =>
    Effect.map(outcomeView(dependency), ({ result, error, reason }) => {
      const json = JSON.stringify(result) ?? ""
      const shown = fit(json)
      const { id, number, title, status } = dependency
      return {
        id,
        number,
        title,
        type,
        status,
        error: error && fit(error),
        reason: reason && fit(reason),
        ...(shown === json ? { result } : { result_start: shown, truncated: true }),
      }
    }),
  )
  const [parent] = ancestors
  const isCut =
    hasMore ||
    attached.length > mostListed ||
    [...attachments, ...dependencies].some((item) => "truncated" in item && item.truncated)
  return {
    parent: parent && {
      id: parent.id,
      title: parent.title,
      description: parent.description ? cut(parent.description, briefLength) : undefined,
    },
    attachments: unlessEmpty(attachments),
    dependencies: unlessEmpty(dependencies),
    more: isCut
      ? "Some of this is cut. get with include_content gives any task in full, and scan lists all dependencies."
      : undefined,
  }
})
