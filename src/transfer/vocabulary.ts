/** What a project's configuration makes of the statuses and edge types in another tool's data. */
import * as Effect from "effect/Effect"
import { loadProject, type ProjectOptions } from "../agents/config/load.ts"
import type { IdCase } from "../agents/config/schema.ts"
import type { Playbook } from "../agents/playbooks/playbook.ts"
import { choosePlaybook, edgeTypesOf, leaseOf, Project } from "../agents/project.ts"
import { categoryOfStatus } from "../agents/statuses.ts"
import type { EdgeRule } from "../graph/edges.ts"
import type { Category } from "../graph/status.ts"

/** The project's names and settings, as far as an import needs them. */
export interface Vocabulary {
  /** The project's default playbook. */
  readonly playbook: Playbook
  readonly categoryOf: (status: string) => Category | undefined
  readonly edgeTypes: ReadonlyMap<string, EdgeRule>
  /** How long the holder of an imported claim has to show up, in milliseconds. */
  readonly lease: number
  readonly ids: { readonly words: number; readonly style: IdCase }
}

/** Workers choose their own playbooks, so a status may be that of any. */
export const vocabularyOf = Effect.fnUntraced(function* (project: Project["Service"]) {
  const inProject = Effect.provideService(Project, project)
  const playbook = yield* inProject(choosePlaybook())
  const others = yield* Effect.forEach(
    [
      ...[...project.playbooks.keys()].map((name) => choosePlaybook(name)),
      ...[...project.overlays.keys()].map((name) => choosePlaybook(null, [name])),
    ],
    (choice) => Effect.orElseSucceed(inProject(choice), () => playbook),
  )
  const states = new Map([...others, playbook].flatMap((each) => [...each.statuses]))
  const vocabulary: Vocabulary = {
    playbook,
    categoryOf: (status) => states.get(status)?.category ?? categoryOfStatus(status),
    edgeTypes: edgeTypesOf(project),
    lease: leaseOf(project),
    ids: { words: project.config.ids?.task_id_words ?? 2, style: project.config.ids?.id_case ?? "kebab-case" },
  }
  return vocabulary
})

/** Reads the configuration for {@link vocabularyOf}. */
export const loadVocabulary = (options: ProjectOptions = {}) => Effect.flatMap(loadProject(options), vocabularyOf)
