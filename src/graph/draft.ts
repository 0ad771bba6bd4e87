/** A task that is described but not stored yet. Plain data, so that it can cross from a child to its engine. */
export type Draft = CodeDraft | AgentDraft

interface DraftBase {
  readonly id: string
  readonly priority: number
  /** Tasks that must succeed first: ids or keys in the same graph, or ids or numbers of stored tasks. */
  readonly needs?: ReadonlyArray<string> | undefined
  /** Tasks that must have ended first, in any way. */
  readonly follows?: ReadonlyArray<string> | undefined
  /** A stored task with the same name and key is used in place of this one. */
  readonly key?: string | undefined
  readonly budgetUsd?: number | undefined
  readonly strictBudget?: true | undefined
  /** Its run, and the task that adds it, can succeed even if it does not. */
  readonly tolerated?: true | undefined
  readonly evenIfCancelled?: true | undefined
  readonly warnings?: ReadonlyArray<string> | undefined
}

export interface CodeDraft extends DraftBase {
  readonly name: string
  /** An encoded value. */
  readonly input: string
  /** Epoch milliseconds. */
  readonly runAt?: number | undefined
  /** Milliseconds from now, by the database's clock. */
  readonly delay?: number | undefined
  /** Without one, the key is taken for as long as its task is stored. */
  readonly keyRule?: KeyRule | undefined
}

/** When a key that a stored task has may make another task. Times are milliseconds. */
export type KeyRule =
  | { readonly type: "untilEnd" }
  | { readonly type: "timed"; readonly lasts: number }
  | { readonly type: "debounce"; readonly quiet: number; readonly maxWait?: number | undefined }

export interface AgentDraft extends DraftBase {
  readonly name?: undefined
  readonly title: string
  readonly description?: string | undefined
  readonly tags?: ReadonlyArray<string> | undefined
  readonly neededTags?: ReadonlyArray<string> | undefined
  readonly wantedTags?: ReadonlyArray<string> | undefined
  /** Milliseconds. */
  readonly timeout?: number | undefined
  /** A JSON Schema, as text. */
  readonly outputSchema?: string | undefined
}

/** What a person would call the task. */
export const draftLabel = (draft: Draft): string => {
  const label = draft.name === undefined ? draft.title : draft.name
  return draft.key === undefined ? label : `${label} (${draft.key})`
}
