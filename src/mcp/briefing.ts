/** What an agent needs to start on a task, in one reply of bounded size. */
import * as Effect from "effect/Effect"
import { contentOf } from "../agents/attachments.ts"
import { walk } from "../agents/links.ts"
import { attachmentsOf } from "../store/agents/attachments.ts"
import { prerequisitesOf } from "../store/agents/prerequisites.ts"
import { recordsByNum, type TaskRecord } from "../store/agents/records.ts"
import { taskLabel } from "../store/tasks/rows.ts"
import { briefLength, cut, outcomeOf, unlessEmpty } from "./views.ts"

const mostListed = 50
const longestItem = 16_000
const longestBriefing = 48_000

/** The task's attachments, its parent, and the results of what it and its ancestors waited for. */
export const briefingFor = Effect.fnUntraced(function* (task: TaskRecord) {
  let room = longestBriefing
  const fit = (text: string): string => {
    const shown = cut(text, Math.max(200, Math.min(longestItem, room)))
    room -= shown.length
    return shown
  }

  const ancestors = yield* walk(task.num, "up", ["parent"], -1, mostListed)
  // Failures come first here, so they are never among what is cut.
  const edges = yield* prerequisitesOf(
    [task, ...ancestors].map(({ num }) => num),
    mostListed + 1,
  )
  const before = yield* recordsByNum(edges.slice(0, mostListed).map(({ num }) => num))
  const attached = yield* attachmentsOf([task.num], { withContent: true })

  const attachments = yield* Effect.forEach(attached.slice(0, mostListed), (attachment) =>
    Effect.map(contentOf(attachment), (whole) => {
      const content = whole && fit(whole)
      const { type, name, filePath } = attachment
      return {
        type,
        name: name || undefined,
        file_path: filePath ?? undefined,
        content,
        truncated: content !== whole || undefined,
      }
    }),
  )
  const dependencies = yield* Effect.forEach(before, (dependency) =>
    Effect.map(outcomeOf(dependency), ({ result, error, reason }) => {
      const json = JSON.stringify(result) ?? ""
      const shown = fit(json)
      const { id, num, status } = dependency
      return {
        id,
        number: num,
        title: taskLabel(dependency),
        type: edges.find((edge) => edge.num === num)?.edgeType,
        status,
        error: error && fit(error),
        reason: reason && fit(reason),
        ...(shown === json ? { result } : { result_start: shown, truncated: true }),
      }
    }),
  )
  const [parent] = ancestors
  const isCut =
    Math.max(edges.length, attached.length) > mostListed ||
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
