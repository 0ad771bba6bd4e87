/** Which tasks of a graph may end without success, while the run or the task that added them still succeeds. */
import type { Draft } from "./draft.ts"

/**
 * Those whose failure reaches nothing but `settled`: directly, or by way of tasks that it would skip. `required` are
 * the ids of the tasks whose results the workflow or the handler returned.
 */
export const toleratedAmong = (
  drafts: ReadonlyArray<Draft>,
  settled: ReadonlySet<string>,
  required: ReadonlySet<string>,
): Set<Draft> => {
  const named = new Map<string, Draft>()
  for (const draft of drafts) named.set(draft.id, draft).set(draft.key ?? draft.id, draft)
  const withAllNeeded = (first: ReadonlyArray<Draft>): Set<Draft> => {
    const found = new Set(first)
    for (const { needs = [] } of found) for (const need of needs.flatMap((id) => named.get(id) ?? [])) found.add(need)
    return found
  }
  const observed = withAllNeeded(drafts.filter(({ id }) => settled.has(id)))
  return observed.difference(withAllNeeded(drafts.filter((draft) => !observed.has(draft) || required.has(draft.id))))
}
