/** A playbook names statuses, lists the legal moves between them, and says what guards and prompts each move. Pure. */
import { type Category, hasEnded, type State } from "../../graph/status.ts"
import { entryOf } from "../../values/maps.ts"
import { merge } from "../config/merge.ts"
import type { Gate, PlaybookFile, Prompts, Role, Strictness } from "../config/schema.ts"
import { categoryOfStatus } from "../statuses.ts"

/** A status as a playbook defines it. */
export interface PlaybookStatus extends State {
  readonly exits: ReadonlyArray<string>
  readonly prompts?: Prompts | undefined
}

/** A playbook that has been checked and is ready for use. */
export interface Playbook {
  readonly file: PlaybookFile
  readonly statuses: ReadonlyMap<string, PlaybookStatus>
  readonly initial: PlaybookStatus
  /** Where a task goes when its holder leaves or falls silent. */
  readonly onDisconnect: PlaybookStatus
  readonly phases: ReadonlyArray<string>
  readonly unknownPhase: Strictness
}

/** Whether a code task checks a gate. */
export const isChecked = (gate: Gate): boolean => gate.task !== undefined

/** Lays a playbook over another. Lists replace, but a gate that a code task checks cannot be shed by choosing a playbook. */
export const extend = (base: PlaybookFile, over: PlaybookFile): PlaybookFile => {
  const merged = merge(base, over)
  const gates = Object.entries(merged.gates ?? {}).map(([place, list]) => {
    const checked = entryOf(base.gates, place)?.filter(isChecked) ?? []
    return [place, [...checked, ...list.filter((gate) => !checked.some(({ type }) => type === gate.type))]] as const
  })
  return { ...merged, gates: Object.fromEntries(gates) }
}

const united = (under: ReadonlyArray<unknown>, over: ReadonlyArray<unknown>): Array<unknown> => [
  ...new Map([...under, ...over].map((item) => [JSON.stringify(item), item])).values(),
]

/** An overlay only adds. */
export const applyOverlay = (base: PlaybookFile, overlay: PlaybookFile): PlaybookFile => ({
  ...merge(base, overlay, (under, over, key) => {
    if (Array.isArray(under) && Array.isArray(over)) return united(under, over)
    if (key === "timed") return under || over
    if (key === "initial_state") return over === "pending" ? under : over
    const isSetting = ["description", "disconnect_state", "unknown_phase", "category"].includes(key)
    return typeof under === "string" && !isSetting ? `${under}\n\n---\n\n${over}` : under
  }),
  roles: { ...overlay.roles, ...base.roles },
})

const categoryIn = (file: PlaybookFile, status: string): Category => {
  const defined = entryOf(file.states, status)
  if (defined?.category !== undefined) return defined.category
  if (defined?.timed) return "active"
  if (status === file.settings?.initial_state) return "waiting"
  const known = categoryOfStatus(status)
  const blocks = file.settings?.blocking_states?.includes(status)
  if (known === "waiting") return known
  if (known !== undefined && hasEnded(known)) return blocks ? "paused" : known
  // Work that can be taken up again has not ended, whatever the list of blocking statuses says.
  const resumes = defined?.exits?.some((exit) => entryOf(file.states, exit)?.timed)
  return blocks || resumes || known !== undefined ? "paused" : "succeeded"
}

/** Gives the playbook, or a sentence on what is wrong with it. */
export const compile = (file: PlaybookFile): Playbook | string => {
  const statuses = new Map(
    Object.entries(file.states ?? {}).map(([status, { exits = [], prompts }]): [string, PlaybookStatus] => [
      status,
      { status, category: categoryIn(file, status), exits, prompts },
    ]),
  )
  const { initial_state = "", disconnect_state = "", blocking_states = [], unknown_phase } = file.settings ?? {}
  const places = Object.keys(file.gates ?? {})
  const misplaced = places.find((place) => !/^(status|phase):./.test(place))
  if (misplaced !== undefined) return `the gates of "${misplaced}" must be under "status:NAME" or "phase:NAME"`
  const named = [
    initial_state,
    disconnect_state,
    ...blocking_states,
    ...[...statuses.values()].flatMap((each) => each.exits),
    ...places.flatMap((place) => /^status:(.*)/.exec(place)?.[1] ?? []),
  ]
  const [initial, onDisconnect] = [statuses.get(initial_state), statuses.get(disconnect_state)]
  const undefinedStatus = named.find((status) => !statuses.has(status))
  if (undefinedStatus !== undefined || initial === undefined || onDisconnect === undefined) {
    return `it names the state "${undefinedStatus}", which is not defined under "states"`
  }
  if (onDisconnect.category === "active") return `its disconnect state, "${disconnect_state}", must not be timed`
  if (![...statuses.values()].some(isTerminal)) return "some state must have no exits"
  const phases = Object.keys(file.phases ?? {}).sort()
  // Giving a task back asks no gate, so it must not be a way to complete one that has gates.
  const skipsGates = onDisconnect.category === "succeeded" && Object.values(file.gates ?? {}).flat().length > 0
  const unknownPhase = unknown_phase ?? "warn"
  return { file, statuses, initial, onDisconnect: skipsGates ? initial : onDisconnect, phases, unknownPhase }
}

/** Whether nothing follows a status. */
export const isTerminal = ({ exits }: PlaybookStatus): boolean => exits.length === 0

/** The names of the statuses that pass a test. */
export const statusesWhere = (playbook: Playbook, test: (each: PlaybookStatus) => boolean): Array<string> =>
  [...playbook.statuses.values()].filter(test).map((each) => each.status)

/**
 * Where a task stands, as this playbook sees it. Another playbook or `snap task` may have named its status; then it
 * has the exits of this playbook's first status of the same category.
 */
export const statusIn = (playbook: Playbook, { status, category }: State): PlaybookStatus => {
  const own = playbook.statuses.get(status)
  if (own !== undefined) return own
  const statuses = [...playbook.statuses.values()]
  const alike = statuses.find((each) => each.category === category)
  const resuming = [
    ...statusesWhere(playbook, (each) => each.category === "active").slice(0, 1),
    playbook.initial.status,
  ]
  return { status, category, exits: alike?.exits ?? [...resuming, ...statusesWhere(playbook, isTerminal)] }
}

/** The statuses that may follow one, in the playbook's order. */
export const exitsOf = (playbook: Playbook, from: State): Array<PlaybookStatus> =>
  statusIn(playbook, from).exits.flatMap((exit) => playbook.statuses.get(exit) ?? [])

/** The shortest legal way from a status into active work, through waiting statuses only. Empty if there is none. */
export const wayToWork = (playbook: Playbook, from: State): ReadonlyArray<PlaybookStatus> => {
  const ways: Array<ReadonlyArray<PlaybookStatus>> = [[]]
  const seen = new Set([from.status])
  for (const way of ways) {
    for (const exit of exitsOf(playbook, way.at(-1) ?? from)) {
      if (exit.category === "active") return [...way, exit]
      if (exit.category === "waiting" && !seen.has(exit.status)) ways.push([...way, exit])
      seen.add(exit.status)
    }
  }
  return []
}

/** A worker's role. */
export interface NamedRole extends Role {
  readonly name: string
  readonly prompts: Readonly<Record<string, string>> | undefined
}

/** The alphabetically first role that shares a tag with the worker. */
export const roleFor = ({ file }: Playbook, tags: ReadonlyArray<string>): NamedRole | undefined =>
  Object.entries(file.roles ?? {})
    .filter(([, role]) => role.tags?.some((tag) => tags.includes(tag)))
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, role]) => ({ ...role, name, prompts: entryOf(file.role_prompts, name) }))[0]

const promptTexts = (file: PlaybookFile): Array<string | undefined> =>
  [
    ...Object.values(file.states ?? {}).map((each) => each.prompts),
    ...Object.values(file.phases ?? {}).map((phase) => phase.prompts),
    ...Object.values(file.combos ?? {}),
  ].flatMap((prompts) => [prompts?.enter, prompts?.exit])

/** What overlays have added to a playbook. */
export const overlayDiff = (bare: Playbook, overlaid: Playbook) => {
  const gatesOf = ({ file }: Playbook): Array<string> =>
    Object.entries(file.gates ?? {}).flatMap(([place, gates]) => gates.map((gate) => `${place}:${gate.type}`))
  const exits = [...overlaid.statuses.values()].flatMap(({ status, exits: all }) => {
    const added = all.filter((exit) => bare.statuses.get(status)?.exits.includes(exit) === false)
    return added.length === 0 ? [] : [[status, added] as const]
  })
  const isNew = (prompts: Prompts | undefined, side: keyof Prompts): boolean =>
    prompts?.[side] !== undefined && !promptTexts(bare.file).includes(prompts[side])
  const prompted = [
    ...[...overlaid.statuses.values()].map((each) => [each.status, each.prompts] as const),
    ...Object.entries(overlaid.file.phases ?? {}).map(([phase, { prompts }]) => [`%${phase}`, prompts] as const),
    ...Object.entries(overlaid.file.combos ?? {}),
  ]
  return {
    statuses: statusesWhere(overlaid, (each) => !bare.statuses.has(each.status)),
    exits: Object.fromEntries(exits),
    gates: gatesOf(overlaid).filter((gate) => !gatesOf(bare).includes(gate)),
    prompts: prompted.flatMap(([place, prompts]) =>
      (["enter", "exit"] as const).filter((side) => isNew(prompts, side)).map((side) => `${side}~${place}`),
    ),
  }
}
