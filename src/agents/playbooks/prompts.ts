/** What a playbook tells an agent when its task moves. Pure. */
import type { State } from "../../graph/status.ts"
import { entryOf } from "../../values/maps.ts"
import { type Playbook, roleFor, statusIn } from "./playbook.ts"

interface Standing extends State {
  readonly id: string
  readonly title: string | null
  readonly priority: number
  readonly phase: string | null
  readonly tags: ReadonlyArray<string>
}

interface Reader {
  readonly id: string
  readonly tags: ReadonlyArray<string>
  readonly playbook: Playbook
}

const ticked = (text: string | null | undefined): string => (text ? `\`${text}\`` : "")

/** The prompts for a task's change from `before` to `after`: exits from the inside out, then entries. */
export const promptsFor = (reader: Reader, before: Standing, after: Standing): Array<string> => {
  const { playbook } = reader
  const [moved, rephased] = [before.status !== after.status, before.phase !== after.phase]
  const changed = ({ status, phase }: Standing) => [
    moved ? playbook.statuses.get(status)?.prompts : undefined,
    rephased ? entryOf(playbook.file.phases, phase ?? "")?.prompts : undefined,
    moved || rephased ? entryOf(playbook.file.combos, `${status}+${phase}`) : undefined,
  ]
  const role = roleFor(playbook, reader.tags)
  const claimed = after.category === "active" && before.category !== "active"
  const texts = [
    ...changed(before)
      .reverse()
      .map((prompts) => prompts?.exit),
    ...changed(after).map((prompts) => prompts?.enter),
    ...(claimed ? [role?.prompts?.claiming, role?.prompts?.reporting] : []),
    moved && after.category === "succeeded" ? role?.prompts?.completing : undefined,
  ]
  const variables: Record<string, string> = {
    current_status: after.status,
    valid_exits: statusIn(playbook, after)
      .exits.map((exit) => `- ${ticked(exit)}`)
      .join("\n"),
    current_phase: ticked(after.phase),
    valid_phases: playbook.phases.join(", "),
    task_id: after.id,
    task_title: after.title ?? "",
    task_priority: String(after.priority),
    task_tags: after.tags.join(", "),
    agent_id: reader.id,
    agent_role: ticked(role?.name),
    agent_tags: reader.tags.join(", "),
  }
  const fill = (written: string, name: string): string => (entryOf(variables, name) ?? written) || "_(none)_"
  return texts.flatMap((text) => text?.replace(/\{\{(\w+)\}\}/g, fill) ?? [])
}
