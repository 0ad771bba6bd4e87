/** A project's configuration, as it stands for the length of one request. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { builtInEdgeTypes, type EdgeRule } from "../graph/edges.ts"
import { merge } from "./config/merge.ts"
import type { ConfigFile, PlaybookFile, PromptsFile, Strictness } from "./config/schema.ts"
import { applyOverlay, compile, extend, isChecked, type Playbook } from "./playbooks/playbook.ts"
import { invalid, type Refusal, unknown } from "./refusal.ts"

/** A named playbook or an overlay. `source` is its file, unless it is bundled. */
export interface NamedFile {
  readonly file: PlaybookFile
  readonly source: string | undefined
}

/** The configuration files, merged and checked. All paths are absolute. */
export class Project extends Context.Service<
  Project,
  {
    readonly config: ConfigFile
    readonly prompts: PromptsFile
    /** The default playbook with the project's own changes, over which named ones are laid. */
    readonly base: PlaybookFile
    readonly playbooks: ReadonlyMap<string, NamedFile>
    readonly overlays: ReadonlyMap<string, NamedFile>
    /** The gates that each file which was read brings, by its name. Those of `config.yaml` are its default playbook's. */
    readonly gatesByFile: ReadonlyMap<string, NonNullable<PlaybookFile["gates"]>>
    /** What the files say to no effect, and which of them were passed over. */
    readonly warnings: ReadonlyArray<string>
    readonly paths: {
      /** What marks and attached files are relative to. */
      readonly root: string
      /** The folder of the configuration files. */
      readonly folder: string
      readonly config: string
      readonly media: string
      readonly skills: string
      readonly logs: string
    }
  }
>()("snap/Project") {}

type Settings = Project["Service"]

/** A named playbook, or the project's default one, with overlays in order. */
export const choosePlaybook = Effect.fnUntraced(function* (
  chosen?: string | null,
  overlays: ReadonlyArray<string> = [],
): Effect.fn.Return<Playbook, Refusal, Project> {
  const project = yield* Project
  const name = chosen ?? project.config.server?.default_workflow ?? "default"
  const named = project.playbooks.get(name)
  if (named === undefined && name !== "default") {
    return yield* unknown("playbook", "playbook", name, project.playbooks.keys())
  }
  let file = extend(project.base, named?.file ?? {})
  for (const overlay of overlays) {
    const added = project.overlays.get(overlay)
    if (added === undefined) return yield* unknown("overlay", "overlay", overlay, project.overlays.keys())
    file = applyOverlay(file, added.file)
  }
  const playbook = compile(file)
  if (typeof playbook !== "string") return playbook
  return yield* invalid("playbook", `The playbook ${[name, ...overlays].join(" + ")} cannot be used: ${playbook}.`)
})

/** The default playbook, every named one and every overlay, as they are written. */
export const playbookFilesOf = ({
  base,
  playbooks,
  overlays,
}: Pick<Settings, "base" | "playbooks" | "overlays">): Array<PlaybookFile> => [
  base,
  ...[...playbooks.values(), ...overlays.values()].map(({ file }) => file),
]

/** Whether any playbook or overlay has a gate that a code task checks. */
export const hasCheckedGates = (project: Settings): boolean =>
  playbookFilesOf(project).some(({ gates = {} }) => Object.values(gates).flat().some(isChecked))

/** How long an agent may be silent before its tasks return, in milliseconds. */
export const leaseOf = ({ config }: Settings): number =>
  Math.round((config.server?.stale_timeout_seconds ?? 900) * 1000)

/** How many entries a list has unless more are asked for. */
export const pageSizeOf = ({ config }: Settings): number => config.server?.default_page_size ?? 50

const ruleOfSetting = { none: "none", start: "end", completion: "parent" } as const

/** The rule behind each edge type: the built-in ones, and the project's. */
export const edgeTypesOf = ({ config }: Settings): ReadonlyMap<string, EdgeRule> => {
  const types = new Map<string, EdgeRule>(Object.entries(builtInEdgeTypes))
  for (const [type, { blocks, display }] of Object.entries(config.dependencies?.definitions ?? {})) {
    // Scripts and `snap task` rely on what these two mean.
    if (type === "needs" || type === "contains") continue
    types.set(type, blocks ? ruleOfSetting[blocks] : (types.get(type) ?? (display === "vertical" ? "parent" : "none")))
  }
  return types
}

type AttachmentTypes = NonNullable<NonNullable<ConfigFile["attachments"]>["definitions"]>

const plainTypes = ["note", "log", "error", "output", "changelist", "gate/tests", "gate/commit", "gate/review"]
const builtInAttachmentTypes: AttachmentTypes = {
  ...Object.fromEntries(plainTypes.map((type) => [type, {}])),
  commit: { mime: "text/git.hash" },
  checkin: { mime: "text/p4.changelist" },
  diff: { mime: "text/x-diff" },
  meta: { mime: "application/json", mode: "replace" },
  result: { mime: "application/json", mode: "replace" },
  plan: { mime: "text/markdown", mode: "replace" },
  context: { mode: "replace" },
}

/** The known attachment types. What one leaves unsaid is `text/plain` and `append`. */
export const attachmentTypesOf = ({ config }: Settings): AttachmentTypes =>
  merge(builtInAttachmentTypes, config.attachments?.definitions ?? {})

/** The defined tags, those of roles included. */
export const knownTagsOf = ({ config }: Settings, playbook: Playbook): Array<string> =>
  [
    ...new Set([
      ...Object.keys(config.tags?.definitions ?? {}),
      ...Object.values(playbook.file.roles ?? {}).flatMap((role) => role.tags ?? []),
    ]),
  ].sort()

/** Holds names against those that are defined: gives warnings, or refuses, as the project has chosen. */
export const vetNames = (
  rule: { readonly field: string; readonly noun: string; readonly strictness: Strictness | undefined },
  names: Iterable<string>,
  known: ReadonlyArray<string>,
): Effect.Effect<Array<string>, Refusal> => {
  const strangers = rule.strictness === "allow" ? [] : [...new Set(names)].filter((name) => !known.includes(name))
  return rule.strictness === "reject" && strangers[0] !== undefined
    ? Effect.fail(unknown(rule.field, rule.noun, strangers[0], known))
    : Effect.succeed(strangers.map((name) => `Unknown ${rule.noun} "${name}".`))
}

/** {@link vetNames} for tags. */
export const vetTags = Effect.fnUntraced(function* (playbook: Playbook, tags: ReadonlyArray<string>) {
  // PostgreSQL cannot read a JSON list with a NUL in it, so one such tag would fail everyone's next claim.
  if (tags.some((tag) => /[\p{Cc}\p{Cs}]/u.test(tag)))
    return yield* invalid("tags", "A tag must be plain text on one line.")
  const project = yield* Project
  const rule = { field: "tags", noun: "tag", strictness: project.config.tags?.unknown_tag }
  return yield* vetNames(rule, tags, knownTagsOf(project, playbook))
})

/** {@link vetNames} for a phase. */
export const vetPhase = (playbook: Playbook, phase: string | undefined): Effect.Effect<Array<string>, Refusal> =>
  vetNames({ field: "phase", noun: "phase", strictness: playbook.unknownPhase }, phase ? [phase] : [], playbook.phases)
