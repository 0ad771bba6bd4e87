/** A task definition with its options checked and its defaults filled in. */
import * as Cron from "effect/Cron"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { type Registered, registry } from "../../define/registry.ts"
import type { CronOptions, TaskOptions } from "../../define/types.ts"
import { type Backoff, defaultBackoff } from "../../graph/backoff.ts"
import { inFields } from "../../graph/cron.ts"
import { formatDuration, parseDuration } from "../../input/duration.ts"
import type { OnFailure } from "../../store/tasks/on-failure.ts"

export interface LimitRule {
  readonly kind: "concurrency" | "rate"
  readonly limit: number
  readonly per?: number | undefined
  readonly key?: ((input: unknown) => unknown) | undefined
}

export interface Schedule {
  readonly cron: Cron.Cron
  /** The expression and zone, which tell whether the schedule has changed. */
  readonly text: string
  readonly catchUp: NonNullable<CronOptions["catchUp"]>
  readonly input: unknown
}

export interface Handler {
  readonly name: string
  /** The file that a task's process loads to get it. */
  readonly file: string
  readonly task: Registered
  readonly isolation: NonNullable<TaskOptions["isolation"]>
  readonly metering: boolean
  readonly maxRetries: number
  readonly backoff: Backoff
  readonly timeout: number | undefined
  /** Bytes. */
  readonly memoryLimit: number | undefined
  readonly limits: ReadonlyArray<LimitRule>
  readonly schedule: Schedule | undefined
  readonly onFailure: OnFailure | undefined
}

const atLeast = (least: number) => Schema.Finite.check(Schema.isGreaterThanOrEqualTo(least))
const Count = Schema.Int.check(Schema.isGreaterThanOrEqualTo(1))
const Duration = Schema.Union([Schema.Number, Schema.String])
const Key = Schema.optional(Schema.declare((value) => typeof value === "function", { expected: "a function" }))
const StandardSchema = Schema.declare(
  (value): value is object => Object(value) === value && "~standard" in Object(value),
  {
    expected: "a Standard Schema (for an Effect schema, Schema.toStandardSchemaV1 makes one)",
  },
)

/** Types do not reach JavaScript files or a run without `tsc`, and a misspelt option must not pass unnoticed. */
const Options = Schema.Struct({
  name: Schema.String,
  description: Schema.optional(Schema.String),
  maxRetries: Schema.optional(Schema.Int.check(Schema.isGreaterThanOrEqualTo(0))),
  priority: Schema.optional(Schema.Int),
  backoff: Schema.optional(
    Schema.Union([
      Duration,
      Schema.Struct({
        initial: Schema.optional(Duration),
        factor: Schema.optional(atLeast(1)),
        max: Schema.optional(Duration),
      }),
    ]),
  ),
  onFailure: Schema.optional(
    Schema.declare((value): value is object => registry.definitions.has(Object(value)), {
      expected: "a task definition, as made by task()",
    }),
  ),
  timeout: Schema.optional(Duration),
  isolation: Schema.optional(Schema.Literals(["process", "pooled", "inline"])),
  memoryLimitMb: Schema.optional(atLeast(1)),
  input: Schema.optional(StandardSchema),
  output: Schema.optional(StandardSchema),
  concurrency: Schema.optional(Schema.Union([Count, Schema.Struct({ limit: Count, key: Key })])),
  rateLimit: Schema.optional(Schema.Struct({ limit: Count, per: Duration, key: Key })),
  cron: Schema.optional(
    Schema.Union([
      Schema.String,
      Schema.Struct({
        expression: Schema.String,
        timeZone: Schema.optional(Schema.String),
        catchUp: Schema.optional(Schema.Literals(["none", "latest", "all"])),
        input: Schema.optional(Schema.Unknown),
      }),
    ]),
  ),
  budgetUsd: Schema.optional(atLeast(0)),
  strictBudget: Schema.optional(Schema.Boolean),
  onRefusedCall: Schema.optional(Schema.Literals(["pause", "throw"])),
  metering: Schema.optional(Schema.Boolean),
  layer: Schema.optional(Schema.Unknown),
})

const checkOptions = Schema.decodeUnknownSync(Options, { onExcessProperty: "error" })

const toBackoff = (given: TaskOptions["backoff"]): Backoff => {
  const curve = typeof given === "object" ? given : { initial: given ?? defaultBackoff.initial }
  const initial = parseDuration(curve.initial ?? defaultBackoff.initial)
  const max = parseDuration(curve.max ?? Math.max(initial, defaultBackoff.max))
  return { initial, max, factor: curve.factor ?? defaultBackoff.factor }
}

const toLimits = ({ concurrency, rateLimit }: TaskOptions): Array<LimitRule> => {
  const limits: Array<LimitRule> = []
  if (concurrency !== undefined) {
    limits.push({ kind: "concurrency", ...(typeof concurrency === "number" ? { limit: concurrency } : concurrency) })
  }
  if (rateLimit !== undefined) limits.push({ kind: "rate", ...rateLimit, per: parseDuration(rateLimit.per) })
  return limits
}

const toSchedule = (given: string | CronOptions): Schedule => {
  const options: CronOptions = typeof given === "string" ? { expression: given } : given
  const { expression, timeZone = "UTC", catchUp = "latest", input } = options
  const fields = inFields(expression)
  const parsed = Cron.parse(fields, timeZone)
  const invalid = (cause: string): Error => new Error(`cron "${expression}" in ${timeZone}: ${cause}`)
  if (Result.isFailure(parsed)) throw invalid(parsed.failure.message)
  if (Result.isFailure(Result.try(() => Cron.next(parsed.success)))) throw invalid("no such date ever comes")
  return { cron: parsed.success, text: `${fields} ${timeZone}`, catchUp, input }
}

const onFailureOf = ({ options }: Registered): Registered | undefined =>
  registry.definitions.get(Object(options.onFailure))

/** The tasks, and those that their failures would enqueue, at any depth. */
export const withOnFailureTasks = (tasks: Iterable<Registered>): Set<Registered> => {
  const all = new Set(tasks)
  for (const task of all) all.add(onFailureOf(task) ?? task)
  return all
}

const toOnFailure = (task: Registered): OnFailure | undefined => {
  const next = onFailureOf(task)
  if (next === undefined) return undefined
  if (withOnFailureTasks([next]).has(task)) throw new Error("onFailure leads back to this task, and would never end")
  const { name, priority, budgetUsd, strictBudget } = next.options
  return { name, priority, budgetUsd, strictBudget }
}

/** Throws an error that names the bad option. */
export const toHandler = (task: Registered, file: string): Handler => {
  const { options } = task
  checkOptions(options)
  const isolation = options.isolation ?? "process"
  if (isolation === "inline" && options.memoryLimitMb !== undefined) {
    throw new Error("memoryLimitMb needs a process of the task's own, which an inline task lacks")
  }
  const timeout = options.timeout === undefined ? undefined : parseDuration(options.timeout)
  if (timeout !== undefined && (timeout === 0 || timeout > 24 * 86_400_000)) {
    throw new Error("timeout must be above 0 and at most 24 days; leave it out for no limit")
  }
  return {
    name: options.name,
    file,
    task,
    isolation,
    metering: options.metering ?? true,
    maxRetries: options.maxRetries ?? 3,
    backoff: toBackoff(options.backoff),
    timeout,
    memoryLimit: options.memoryLimitMb === undefined ? undefined : options.memoryLimitMb * 2 ** 20,
    limits: toLimits(options),
    schedule: options.cron === undefined ? undefined : toSchedule(options.cron),
    onFailure: toOnFailure(task),
  }
}

/** A handler's limits in words, or `null` if it has none. */
export const describeLimits = ({ limits }: Handler): string | null =>
  limits
    .map(
      ({ limit, per, key }) =>
        `${limit} ${per === undefined ? "at once" : `in ${formatDuration(per)}`}${key ? " per key" : ""}`,
    )
    .join(", ") || null
