/** Turns what a program asks for into drafts, checking all that can be checked without the database. */

import { isBudgetAmount, maxBudgetUsd } from "../graph/budget.ts"
import type { AgentDraft, CodeDraft } from "../graph/draft.ts"
import { agentPriority, agentPriorityRange, isAgentPriority } from "../graph/priority.ts"
import { parseDuration } from "../input/duration.ts"
import { decode, encode, nodeMark } from "../values/codec.ts"
import { referencesIn, usesIn } from "../values/references.ts"
import { Scrubber } from "../values/secrets.ts"
import { keyRuleOf, keyRuleOptions } from "./key-rules.ts"
import { outputSchemaText } from "./output-schema.ts"
import type { Registered } from "./registry.ts"
import type { AgentTaskOptions, DelayOptions, EnqueueOptions, TaskOptions } from "./types.ts"
import { ValidationError, validate } from "./validate.ts"

let [idMillis, idPrefix, idCounter] = [0, "", 0]

/** A version 7 UUID. Ids made in a row are in order, so that the index on them grows at its end. */
const newTaskId = (): string => {
  const millis = Date.now()
  if (millis !== idMillis) {
    const [time, random] = [millis.toString(16).padStart(12, "0"), crypto.randomUUID()]
    idMillis = millis
    idPrefix = `${time.slice(0, 8)}-${time.slice(8)}-7${random.slice(15, 28)}`
    // Eight hex digits with room to count up.
    idCounter = 0x10000000 + Number.parseInt(random.slice(-7), 16)
  }
  return idPrefix + (idCounter++).toString(16)
}

const invalid = (owner: string, option: string, expected: string, given: unknown): never => {
  throw new TypeError(`The option ${option} of "${owner}" must be ${expected}, not ${String(given)}.`)
}

const dependencyIds = (owner: string, option: string, given: EnqueueOptions["dependsOn"]): Array<string> =>
  [given ?? []].flat().map((dependency) => {
    if (typeof dependency === "string" || typeof dependency === "number") return String(dependency)
    if (typeof dependency === "object" && dependency !== null && nodeMark in dependency) return dependency[nodeMark]
    return invalid(owner, option, "nodes, task ids or keys", dependency)
  })

const sharedOptions = ["dependsOn", "after", "evenIfCancelled", "priority", "key", "budgetUsd", "strictBudget"]
const codeOptions = [...sharedOptions, "runAt", "delay", ...keyRuleOptions]
const agentOptions = [...sharedOptions, "title", "description", "tags", "neededTags", "wantedTags", "timeout", "output"]

/** A misspelt `dependsOn` would let the task run too early. */
export const refuseUnknown = (owner: string, options: object, known: ReadonlyArray<string>): void => {
  const unknown = Object.keys(options).find((option) => !known.includes(option))
  if (unknown !== undefined)
    throw new TypeError(`"${owner}" is given the unknown option ${unknown}. There are: ${known.join(", ")}.`)
}

const commonFields = (
  owner: string,
  options: EnqueueOptions,
  defaults: Pick<TaskOptions, "priority" | "budgetUsd" | "strictBudget">,
) => {
  const { key, priority = defaults.priority ?? 0, budgetUsd = defaults.budgetUsd } = options
  if (!Number.isSafeInteger(priority)) invalid(owner, "priority", "a whole number", priority)
  if (key !== undefined && (typeof key !== "string" || key === "" || key.length > 500)) {
    invalid(owner, "key", "text of 1 to 500 characters", key)
  }
  if (budgetUsd !== undefined && !isBudgetAmount(budgetUsd)) {
    invalid(owner, "budgetUsd", `a number from 0 to ${maxBudgetUsd}`, budgetUsd)
  }
  const strict = options.strictBudget ?? defaults.strictBudget ?? false
  if (typeof strict !== "boolean") invalid(owner, "strictBudget", "true or false", strict)
  if (strict && budgetUsd === undefined) invalid(owner, "budgetUsd", "given with strictBudget", "left out")
  const strictBudget = strict ? (true as const) : undefined
  const needs = dependencyIds(owner, "dependsOn", options.dependsOn)
  const follows = dependencyIds(owner, "after", options.after)
  const isCleanUp = options.evenIfCancelled ?? false
  if (typeof isCleanUp !== "boolean") invalid(owner, "evenIfCancelled", "true or false", isCleanUp)
  return { priority, key, budgetUsd, strictBudget, needs, follows, evenIfCancelled: isCleanUp || undefined }
}

/** Checks the options once, and gives a function that drafts a task from an input. */
export const codeDrafter = (
  task: Pick<TaskOptions, "name" | "priority" | "budgetUsd" | "strictBudget">,
  options: DelayOptions = {},
): ((input: unknown, references?: Set<string>) => CodeDraft) => {
  const { name } = task
  refuseUnknown(name, options, codeOptions)
  const { priority, key, budgetUsd, strictBudget, needs, follows, evenIfCancelled } = commonFields(name, options, task)
  const runAt = options.runAt === undefined ? undefined : Math.round(Number(options.runAt))
  if (runAt !== undefined && !Number.isSafeInteger(runAt)) {
    invalid(name, "runAt", "a Date or epoch milliseconds", options.runAt)
  }
  const keyRule = keyRuleOf(name, options)
  const wait = options.debounce ?? options.delay
  const delay = wait === undefined ? undefined : parseDuration(wait)
  const warnings =
    runAt !== undefined && runAt > 1e9 && runAt < 1e10
      ? [`Its runAt, ${runAt}, is a time in 1970, so it runs at once. Give a Date, or milliseconds instead of seconds.`]
      : undefined
  const root = `${name}'s input`
  return (value, references) => {
    if (keyRule !== undefined && references !== undefined)
      throw new TypeError(
        `"${name}" is added to a graph, where a key only names a step. Use delay for debounce or keyLasts.`,
      )
    const input = encode(value, root, references)
    const uses = references?.size ? usesIn(input) : undefined
    return {
      id: newTaskId(),
      name,
      input,
      priority,
      key,
      budgetUsd,
      strictBudget,
      needs: references === undefined ? needs : [...new Set([...needs, ...(uses?.needed ?? [])])],
      follows: uses?.settled.size ? [...uses.settled.union(new Set(follows))] : follows,
      evenIfCancelled,
      runAt,
      delay,
      keyRule,
      warnings,
    }
  }
}

export const agentDraft = (options: AgentTaskOptions): AgentDraft => {
  const { title, description, tags, neededTags, wantedTags } = options
  if (typeof title !== "string" || title.trim() === "") throw new TypeError("An agent task needs a title.")
  if (description !== undefined && typeof description !== "string") invalid(title, "description", "text", description)
  for (const [option, list] of Object.entries({ tags, neededTags, wantedTags })) {
    if (list !== undefined && !(Array.isArray(list) && list.every((tag) => typeof tag === "string"))) {
      invalid(title, option, "a list of text", list)
    }
  }
  refuseUnknown(title, options, agentOptions)
  const common = commonFields(title, options, { priority: agentPriority.usual })
  if (!isAgentPriority(common.priority)) invalid(title, "priority", `from ${agentPriorityRange}`, common.priority)
  const timeout = options.timeout === undefined ? undefined : Math.ceil(parseDuration(options.timeout))
  if (timeout === 0) invalid(title, "timeout", "above 0, or left out for no limit", options.timeout)
  const outputSchema = options.output === undefined ? undefined : outputSchemaText(title, options.output)
  return { id: newTaskId(), ...common, title, description, tags, neededTags, wantedTags, timeout, outputSchema }
}

/** Refuses an input that its task is sure to refuse. One that waits for other results is checked when it runs. */
export const checkInput = async ({ options }: Pick<Registered, "options">, draft: CodeDraft): Promise<void> => {
  if (options.input === undefined || referencesIn(draft.input).length > 0) return
  try {
    await validate(options.input, decode(draft.input), "input", options.name)
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error
    // Some schema libraries quote the value that they refuse.
    const secrets = new Scrubber()
    secrets.learn(draft.input)
    throw new ValidationError(secrets.scrub(error.message))
  }
}

/** Drafts one task for each input. */
export const draftAll = async (
  task: Pick<Registered, "options">,
  inputs: Iterable<unknown>,
  options?: DelayOptions,
): Promise<Array<CodeDraft>> => {
  const draft = codeDrafter(task.options, options)
  const drafts = [...inputs].map((input) => draft(input))
  if (options?.key !== undefined && drafts.length > 1) throw new TypeError("A key names one task; use delay for it.")
  if (task.options.input !== undefined) for (const each of drafts) await checkInput(task, each)
  return drafts
}
