/** The `config://` resources: the rules of the project's default playbook. */
import * as Effect from "effect/Effect"
import { isTerminal, type Playbook, statusesWhere } from "../../agents/playbooks/playbook.ts"
import { choosePlaybook, edgeTypesOf, Project } from "../../agents/project.ts"
import { hasEnded } from "../../graph/status.ts"
import type { Resource } from "./resource.ts"

/** A playbook's statuses, and where its tasks begin. */
export const statesView = (playbook: Playbook) => {
  const states = [...playbook.statuses.values()].map((state) => ({
    name: state.status,
    category: state.category,
    timed: state.category === "active",
    exits: state.exits,
    terminal: isTerminal(state),
    blocking: !hasEnded(state.category),
  }))
  return {
    states,
    initial_state: playbook.initial.status,
    disconnect_state: playbook.onDisconnect.status,
    blocking_states: statusesWhere(playbook, (state) => !hasEnded(state.category)),
    summary: {
      total_count: states.length,
      timed_states: statusesWhere(playbook, (state) => state.category === "active"),
      terminal_states: statusesWhere(playbook, isTerminal),
    },
  }
}

const states = Effect.map(choosePlaybook(), statesView)

const phases = Effect.map(choosePlaybook(), (playbook) => ({
  phases: playbook.phases,
  unknown_phase_behavior: playbook.unknownPhase,
  count: playbook.phases.length,
}))

const blocksOfRule = { success: "start", end: "start", parent: "completion", none: "none" } as const

const dependencies = Project.useSync((project) => {
  const types = [...edgeTypesOf(project)].map(([name, rule]) => ({
    name,
    display:
      project.config.dependencies?.definitions?.[name]?.display ?? (rule === "parent" ? "vertical" : "horizontal"),
    blocks: blocksOfRule[rule],
  }))
  const blocking = (what: string): Array<string> =>
    types.filter((type) => type.blocks === what).map((type) => type.name)
  return {
    dependency_types: types,
    start_blocking_types: blocking("start"),
    completion_blocking_types: blocking("completion"),
    count: types.length,
  }
})

const tags = Project.useSync(({ config }) => {
  const defined = Object.entries(config.tags?.definitions ?? {}).map(([name, tag]) => ({
    name,
    category: tag.category ?? null,
    description: tag.description ?? null,
  }))
  const groups = [...Map.groupBy(defined, (tag) => tag.category)].flatMap(([category, group]) =>
    category === null ? [] : [[category, group.map((tag) => tag.name)] as const],
  )
  return {
    tags: defined,
    by_category: Object.fromEntries(groups),
    categories: groups.map(([category]) => category).sort(),
    unknown_tag_behavior: config.tags?.unknown_tag ?? "warn",
    count: defined.length,
  }
})

export const configResources: ReadonlyArray<Resource> = [
  {
    uri: "config://current",
    description: "States, phases, dependency types and tags",
    read: () => Effect.all({ states, phases, dependencies, tags }),
  },
  { uri: "config://states", description: "Statuses and the moves between them", read: () => states },
  { uri: "config://phases", description: "The known phases", read: () => phases },
  { uri: "config://dependencies", description: "Edge types and what each blocks", read: () => dependencies },
  { uri: "config://tags", description: "The defined tags", read: () => tags },
]
