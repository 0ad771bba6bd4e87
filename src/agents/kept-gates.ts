/** A task keeps a copy of the gates of its files, which stands in wherever one of them cannot be found. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { warn } from "../graph/warnings.ts"
import { saveKeptGates, type TaskRecord } from "../store/agents/records.ts"
import { choosePlaybook, Project } from "./project.ts"

type Keeper = Pick<TaskRecord, "num" | "playbooks" | "keptGates">

/** Brings the copy up to date with the files that can be read, so an edit counts and an absence does not. */
export const keepGates = Effect.fnUntraced(function* ({ num, playbooks, keptGates }: Keeper) {
  const { gatesByFile } = yield* Project
  const chosen = (playbooks.length === 0 ? [[""]] : playbooks).flatMap(([name, ...overlays]) => [
    name ? `workflow-${name}.yaml` : "config.yaml",
    ...overlays.map((overlay) => `overlay-${overlay}.yaml`),
  ])
  const kept = { ...keptGates }
  for (const file of ["workflows.yaml", ...chosen, ...Object.keys(keptGates)]) {
    const gates = gatesByFile.get(file)
    if (gates === undefined) continue
    if (Object.values(gates).flat().length > 0) kept[file] = gates
    else delete kept[file]
  }
  if (JSON.stringify(kept) !== JSON.stringify(keptGates)) yield* saveKeptGates(num, kept)
})

/** The kept gates of each file that is out of reach, by their places. */
export const gatesOutOfReach = Effect.fnUntraced(function* (task: TaskRecord) {
  const [kept, { gatesByFile, paths }] = [Object.entries(task.keptGates), yield* Project]
  if (kept.length === 0) return []
  const usable = yield* Effect.forEach(task.playbooks, ([name, ...overlays]) =>
    Effect.isSuccess(choosePlaybook(name || undefined, overlays)),
  )
  const isChosen = (file: string): boolean => /^(workflow|overlay)-/.test(file)
  const lost = kept.filter(([file]) => !gatesByFile.has(file) || (isChosen(file) && usable.includes(false)))
  if (lost.length === 0) return []
  yield* warn(
    `Task "${task.id}" keeps the gates that it had from ${lost.map(([file]) => file).join(" and ")}, which cannot be read in ${paths.folder}. To be rid of them, put an empty file there.`,
  )
  const { PlaybookFile } = yield* Effect.promise(() => import("./config/schema.ts"))
  return lost.map(([, gates]) => Schema.decodeUnknownSync(PlaybookFile)({ gates }).gates ?? {})
})
