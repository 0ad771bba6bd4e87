/** The steps of an agent's plan: what each does, on which model, and the names that it goes by. */

/** The models that steps are priced at. */
export const modelIds = { Sonnet: "claude-sonnet-4-6", Opus: "claude-opus-4-6", Haiku: "claude-haiku-4-5" } as const
export type Model = keyof typeof modelIds

/** Something that an agent does once in a turn of its loop. */
export type Activity = "read" | "edit" | "test" | "review" | "plan" | "grep" | "shell" | "turn"

/** A step that can be estimated. */
export interface Step {
  readonly name: string
  readonly model: Model
  /** How often it does each thing. `"files"` is once for each file of the plan. */
  readonly activities: { readonly [Name in Activity]?: number | "files" }
  readonly aliases: ReadonlyArray<string>
}

const step = (name: string, model: Model, activities: Step["activities"], ...aliases: Array<string>): Step => ({
  name,
  model,
  activities,
  aliases,
})

export const initialPlan = step(
  "Engineer Initial Plan",
  "Sonnet",
  { read: 4, grep: 2, plan: 1, turn: 2 },
  "engineer-initial",
)
export const staffReview = step("Staff Review", "Opus", { review: 1, turn: 2 }, "staff-reviewer")
export const finalPlan = step("Engineer Final Plan", "Sonnet", { read: 2, plan: 1, turn: 2 }, "engineer-final")
const implementation = step(
  "Implementation",
  "Sonnet",
  { read: "files", edit: "files", turn: 4 },
  "implementer",
  "implement",
)

/** In their default order. */
export const allSteps: ReadonlyArray<Step> = [
  step("Research Agent", "Sonnet", { read: 6, grep: 4, plan: 1, turn: 3 }, "researcher", "research"),
  step("Architect Agent", "Opus", { review: 1, plan: 1, turn: 2 }, "architect"),
  initialPlan,
  staffReview,
  finalPlan,
  step("Test Writing", "Sonnet", { read: 3, test: "files", turn: 3 }, "test"),
  implementation,
  step("QA", "Haiku", { shell: 3, read: 2, turn: 2 }),
]

/** The row for rounds of review and revision. Its cost follows from the other steps. */
export const reviewLoop = "PR Review Loop"

/** An estimate's table puts "(parallel)" after a name. */
const spelling = (name: string): string =>
  aliasKey(name)
    .replace(/\s*\(parallel\)$/, "")
    .replace(/[\s_-]+/g, " ")

/** An alias as it is stored and looked up. */
export const aliasKey = (name: string): string => name.trim().toLowerCase()

const knownNames = new Map([
  ...allSteps.flatMap(({ name, aliases }) => [name, ...aliases].map((alias) => [spelling(alias), name] as const)),
  // Costs can be reported for these too.
  ...["Frontend Designer", "Docs Updater", reviewLoop].map((name) => [spelling(name), name] as const),
])

/** The proper name behind a name or an alias in any case. The user's aliases come first, and an unknown name is kept. */
export const resolveStepName = (given: string, aliases: ReadonlyMap<string, string> = new Map()): string => {
  const own = aliases.get(aliasKey(given)) ?? given
  return knownNames.get(spelling(own)) ?? own.trim()
}

/** The step of this proper name, if it can be estimated. */
export const stepNamed = (name: string): Step | undefined => allSteps.find((known) => known.name === name)

/** The largest plans are implemented by the strongest model. */
export const modelOf = (known: Step, size: string): Model =>
  known === implementation && size === "L" ? "Opus" : known.model

/** Equal for plans with the same steps in any order, with or without the review loop. */
export const signatureOf = (names: ReadonlyArray<string>): string =>
  names
    .filter((name) => name !== reviewLoop)
    .map((name) => name.toLowerCase().replaceAll(" ", "_"))
    .sort()
    .join("+")

/** A plan goes round twice if it names the loop, or has something to review and someone to review it. */
export const usualReviewCycles = (steps: ReadonlyArray<Step>, namesLoop = false): number =>
  namesLoop ||
  (steps.some(({ name }) => /review/i.test(name)) && steps.some(({ name }) => /final|implement|test/i.test(name)))
    ? 2
    : 0
