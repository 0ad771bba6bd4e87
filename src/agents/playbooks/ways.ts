/** The ways through a playbook. A move that leaps over statuses must still pass their gates. Pure. */
import { hasEnded, type State } from "../../graph/status.ts"
import { entryOf } from "../../values/maps.ts"
import { categoryOfStatus } from "../statuses.ts"
import { exitsOf, type Playbook, type PlaybookStatus } from "./playbook.ts"

/** The shortest legal way to each status that can be reached, going on only from those that `passes` allows. */
const waysFrom = (playbook: Playbook, from: State, passes: (place: State) => boolean) => {
  const ways = new Map<string, { readonly to: PlaybookStatus; readonly through: ReadonlyArray<State> }>()
  const addExits = (place: State, through: ReadonlyArray<State>): void => {
    for (const to of exitsOf(playbook, place)) if (!ways.has(to.status)) ways.set(to.status, { to, through })
  }
  addExits(from, [])
  for (const { to, through } of ways.values()) if (passes(to)) addExits(to, [...through, to])
  return ways
}

const isOpen = ({ category }: State): boolean => !hasEnded(category)

/** The succeeded statuses that the playbook's own tasks can reach. The one that best means "done" is first. */
const completionsOf = (playbook: Playbook): Array<PlaybookStatus> => {
  const fitness = ({ to, through }: { to: State; through: ReadonlyArray<State> }): number =>
    (through.some(({ category }) => category === "active") ? 4 : 0) +
    (categoryOfStatus(to.status) === "succeeded" ? 2 : 0) +
    (entryOf(playbook.file.gates, `status:${to.status}`)?.length ? 1 : 0)
  return [...waysFrom(playbook, playbook.initial, isOpen).values()]
    .filter(({ to }) => to.category === "succeeded")
    .sort((a, b) => fitness(b) - fitness(a))
    .map(({ to }) => to)
}

/** Where a task goes that is simply completed. */
export const completionOf = (playbook: Playbook): State =>
  completionsOf(playbook)[0] ?? { status: "completed", category: "succeeded" }

/** A status that is foreign to the playbook, such as `completed` on a board, stands for the playbook's own. */
const statusesToSuccess = (playbook: Playbook, from: State, to: State): Array<string> => {
  const end = completionsOf(playbook).find(({ status }) => status === to.status) ?? completionOf(playbook)
  const alike = [...playbook.statuses.values()].find(({ category }) => category === from.category)
  const start = playbook.statuses.get(from.status) ?? alike ?? from
  const way = [start, playbook.initial]
    .map((place) => waysFrom(playbook, place, isOpen).get(end.status))
    .find((found) => found !== undefined)
  const left = from.category === "succeeded" ? [] : [start, ...(way?.through ?? [])]
  return [...left.map(({ status }) => status), to.status, end.status, "completed"]
}

/**
 * The statuses whose gates guard a move: each that is left on the way. Nothing follows completion, so the gates of a
 * succeeded status guard the way in.
 */
export const statusesGuarding = (playbook: Playbook, from: State, to: State): Array<string> => {
  if (to.status === from.status) return []
  if (to.category === "succeeded") return [...new Set(statusesToSuccess(playbook, from, to))]
  const way =
    to.category === "active"
      ? waysFrom(playbook, from, ({ category }) => category === "waiting").get(to.status)
      : undefined
  return [...(from.category === "succeeded" ? [] : [from]), ...(way?.through ?? [])].map(({ status }) => status)
}
