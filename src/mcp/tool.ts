/** Declaring a tool. To add one, call {@link defineTool} and put it in the list in `tools/all.ts`. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type { RequestServices } from "../agents/agent-tools.ts"
import type { Project } from "../agents/project.ts"
import { invalid, missing, Refusal } from "../agents/refusal.ts"
import { firstProblem } from "../agents/schema-problem.ts"
import { entryOf } from "../values/maps.ts"
import { type Ignored, ignoredIn, isPaddedWithNulls, warnOfPadding, warnOfUnknown } from "./ignored-arguments.ts"

/** `core` is the everyday loop, `graph` the rest of the task tools, and `cost` the money tools. */
export type ToolGroup = "core" | "graph" | "cost"

/** What one server knows beyond the database and the project. */
export class Session extends Context.Service<
  Session,
  {
    /** The workers that connected through this server. Absent where it has many clients. */
    readonly connected: Set<string> | undefined
    /** Files and folders that define code tasks. Empty means `workflows/`. */
    readonly taskPaths: ReadonlyArray<string>
    /** Returns once the client has gone, which ends any wait. */
    readonly closed: Effect.Effect<void>
  }
>()("snap/mcp/Session") {}

/** What a handler may use. */
export type ToolServices = RequestServices | Session

/** An error reaches the client as `{code, message}`. The code is its own, else its tag: `BudgetExceeded` gives `BUDGET_EXCEEDED`. */
export interface ToolError {
  readonly _tag: string
  readonly message: string
  readonly code?: string
}

interface Description {
  readonly name: string
  /** Every byte is paid for in each agent's context, so keep it short. */
  readonly description: string
  readonly group: ToolGroup
  /** `reads` changes nothing; `writes` adds or moves; `destroys` may remove something for good. */
  readonly hint: "reads" | "writes" | "destroys"
  /** Whether `agent` names the subject of a question, and so is no sign of life from that agent. */
  readonly asksAboutAgent?: boolean
  /** Absent means always. */
  readonly enabled?: (project: Project["Service"]) => boolean
}

type Arguments = Readonly<Record<string, unknown>>

/** A tool, ready to be served. */
export interface Tool extends Description {
  readonly input: Schema.Top
  readonly call: (args: Arguments) => Effect.Effect<object | string, ToolError, ToolServices>
}

/** `*run(args) {}` keeps the type of `args`, which `Effect.fnUntraced` would lose here. */
type Handling =
  | Effect.Effect<object | string, ToolError, ToolServices>
  | Generator<Effect.Effect<unknown, ToolError, ToolServices>, object | string, never>

type Fields = Readonly<Record<string, Schema.Codec<unknown, unknown>>>

/** Declares a tool. An object that `run` gives is sent as JSON, and a string as it is. */
export const defineTool = <const F extends Fields, const U extends Fields = Record<never, never>>(
  tool: Description & {
    readonly input: F
    /** Arguments that are accepted but not worth their bytes in `tools/list`. */
    readonly unlisted?: U
    /** What `tools/list` shows for an argument whose own schema some clients cannot pass on. */
    readonly listedAs?: { readonly [Name in keyof F]?: Schema.Top }
    /** Other names for arguments, which are accepted but not listed: `{ other: "listed" }`. */
    readonly aliases?: Readonly<Record<string, keyof F & string>>
    /** Arguments for which `null` takes something away, unless the call has `null` for all that it does not use. */
    readonly clearedByNull?: ReadonlyArray<keyof F & string>
    readonly run: (args: Schema.Struct<F & U>["Type"]) => Handling
  },
): Tool => {
  const fields: Fields = { ...tool.input, ...tool.unlisted }
  // TypeScript cannot follow the two sets of fields through the spread.
  const decode = Schema.decodeUnknownResult(
    Schema.Struct(fields) as unknown as Schema.Codec<Schema.Struct<F & U>["Type"], unknown>,
  )
  const aliases = Object.entries({ agent: "worker_id", worker_id: "agent", ...tool.aliases })
  /** Models write null for "not given". */
  const isGiven = ([name, value]: [string, unknown]): boolean => {
    const field = entryOf(fields, name)
    return value !== null || (field !== undefined && Schema.is(field)(null))
  }
  /** Any call may name its worker, which renews that worker's leases. */
  const isWorker = (name: string): boolean => name === "worker_id" || name === "agent"

  const read = (sent: Arguments) => {
    const args = Object.fromEntries(Object.entries(sent).filter(isGiven))
    for (const [other, listed] of aliases) if (other in args && !(listed in args)) args[listed] = args[other]
    const decoded = Result.mapError(decode(args), (error) => firstProblem(error, args))
    const taken = Object.entries(Result.getOrElse(decoded, () => args)).filter(([name]) => Object.hasOwn(fields, name))
    const isRenamed = ({ path, value }: Ignored): boolean =>
      isWorker(path) || aliases.some(([other, listed]) => other === path && args[listed] === value)
    const ignored = ignoredIn(sent, Object.fromEntries(taken)).filter((each) => each.value === null || !isRenamed(each))
    return { decoded, ignored }
  }

  const run = (sent: Arguments): Effect.Effect<object | string, ToolError, ToolServices> => {
    const { decoded, ignored } = read(sent)
    const padding = isPaddedWithNulls(ignored) ? (tool.clearedByNull ?? []).filter((name) => sent[name] === null) : []
    if (padding.length > 0) {
      const rest = Object.fromEntries(Object.entries(sent).filter(([name]) => !padding.includes(name)))
      return Effect.tap(run(rest), warnOfPadding(padding))
    }
    const outcome = Effect.suspend(() => {
      if (Result.isFailure(decoded)) {
        const { field, isMissing, message } = decoded.failure
        return Effect.fail(isMissing ? missing(field) : invalid(field, message))
      }
      const handling = tool.run(decoded.success)
      return Effect.isEffect(handling) ? handling : Effect.gen(() => handling)
    })
    const tell = warnOfUnknown(tool.name, Object.keys(tool.input), ignored)
    // A refusal has changed nothing, so a stray argument matters to it only as the likely cause of a bad one.
    return outcome.pipe(
      Effect.tap(tell),
      Effect.tapError((error) => (error instanceof Refusal && error.field !== undefined ? tell : Effect.void)),
    )
  }

  return {
    ...tool,
    input: Schema.Struct({ ...tool.input, ...tool.listedAs }),
    call: (sent) => Effect.suspend(() => run(sent)),
  }
}
