/** An engine on a database in memory, whose clock stands still until a test moves it. */
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { TaskDefinition, TaskSource } from "../define/types.ts"
import { startEngine } from "../engine/engine.ts"
import type { NeedsOfAll } from "../engine/service.ts"
import {
  checkedDuration,
  checkSettings,
  type EngineSettings,
  InvalidSetting,
  refuseUnknownOptions,
} from "../engine/settings.ts"
import type { Duration } from "../input/duration.ts"
import type { Database, DatabaseRefused, StoreError } from "../tasks/database.ts"
import { receiveDelayedTasks } from "../tasks/delay-target.ts"
import type { TaskFileError } from "../tasks/files/catalog.ts"
import {
  hasStopped,
  memoryDatabaseWith,
  nextMoment,
  onClockMoved,
  type Target,
  whatIsLeft,
} from "../tasks/set-clock.ts"
import { testCatalog } from "./catalog.ts"
import { clocks, dateFollowsClocks } from "./handler-date.ts"
import type { Stub } from "./stubs.ts"

/** What a test runs. */
export interface TestOptions<Sources = TaskSource> extends Pick<EngineSettings, "metering" | "prices"> {
  /** The tasks whose real handlers run: definitions, files or folders. */
  readonly tasks?: Sources | ReadonlyArray<Sources> | undefined
  /** The tasks whose handlers are replaced, as made by `stub`. */
  readonly stubs?: ReadonlyArray<Stub> | undefined
  /** Where the clock starts. Default: the present. */
  readonly now?: Date | undefined
}

const testOptions: Record<keyof TestOptions, true> = {
  tasks: true,
  stubs: true,
  now: true,
  metering: true,
  prices: true,
}

/** A task or a run cannot end, however much time passes. The message says what each task waits for. */
export class Stuck extends Data.TaggedError("Stuck")<{ readonly message: string }> {}

/** A task that sleeps in a loop would otherwise keep a test that is stuck going for ever. */
const mostSkips = 1000

/** A stub must not wait for a slot that a real handler has, whatever the machine's number of cores. */
const maxWorkers = 100

const makeControl = Effect.fnUntraced(function* (options: TestOptions<TaskSource<unknown>>, clock: { time: number }) {
  const { tasks = [], stubs = [], metering, prices } = options
  const inputs = new Map<string, Map<string, unknown>>()
  const catalog = yield* testCatalog([tasks].flat(), stubs, (name, input, context) => {
    clocks.set(context, clock)
    const ofName = inputs.get(name) ?? new Map()
    inputs.set(name, ofName.set(context.id, input))
  })
  yield* dateFollowsClocks
  yield* receiveDelayedTasks("engine")
  const settings = yield* checkSettings({ metering, prices, maxWorkers, stopTimeout: 0 })
  const { rest } = yield* startEngine(catalog, settings, { services: yield* Effect.context() })
  const context = yield* Effect.context<Database>()
  const withDatabase = <A, E>(effect: Effect.Effect<A, E, Database>) => Effect.provideContext(effect, context)

  const moveTo = Effect.fnUntraced(function* (time: number) {
    clock.time = Math.max(clock.time, time)
    yield* Effect.andThen(onClockMoved, rest)
  })

  const stuck = Effect.fnUntraced(function* (reason: string) {
    const left = yield* whatIsLeft((name) =>
      catalog.has(name) ? undefined : "is not part of this test; add it to tasks, or give it a stub",
    )
    return yield* new Stuck({ message: [reason, ...left].join("\n  ") })
  })

  return TestControl.of({
    now: Effect.sync(() => new Date(clock.time)),
    settle: rest,
    skip: Effect.fnUntraced(function* (time) {
      const end = time instanceof Date ? time.getTime() : clock.time + (yield* checkedDuration("The time", time))
      if (!(end >= clock.time)) return yield* new InvalidSetting({ message: "The clock cannot go back." })
      yield* rest
      do yield* moveTo(Math.min(end, (yield* nextMoment) ?? end))
      while (clock.time < end)
    }, withDatabase),
    finish: Effect.fnUntraced(function* (target) {
      yield* rest
      for (let skips = 0; !(yield* hasStopped(target)); skips++) {
        const next = yield* nextMoment
        if (next === undefined) return yield* stuck("Nothing more can happen, and these tasks have not ended:")
        if (skips === mostSkips) return yield* stuck(`The clock has skipped ${mostSkips} times, and these tasks go on:`)
        yield* moveTo(next)
      }
    }, withDatabase),
    calls: <Input>({ name }: TaskDefinition<Input, unknown, unknown, unknown>) =>
      // They are the inputs of that very definition.
      Effect.map(rest, () => [...(inputs.get(name)?.values() ?? [])] as Array<Input>),
  })
})

/** Moves a test's clock, and tells what has run. */
export class TestControl extends Context.Service<
  TestControl,
  {
    /** The time on the test's clock. */
    readonly now: Effect.Effect<Date>
    /** Waits until every task has ended or waits, without moving the clock. */
    readonly settle: Effect.Effect<void>
    /** Moves the clock by a duration or to a Date, and runs what comes due on the way, each at its own time. */
    readonly skip: (time: Duration | Date) => Effect.Effect<void, InvalidSetting | StoreError>
    /** Moves the clock as far as it takes for a task or a run to end. */
    readonly finish: (target: Target) => Effect.Effect<void, Stuck | StoreError>
    /** The input of each task of this definition that has started, in that order. A retry adds none. */
    readonly calls: <Input>(definition: TaskDefinition<Input, unknown, unknown, unknown>) => Effect.Effect<Array<Input>>
  }
>()("snap/TestControl") {
  /** Stands in for both the database's layer and `Engine.layer`. It needs the services of the inline handlers. */
  static readonly layer = <Sources extends TaskSource<unknown> = never>(
    options: TestOptions<Sources> = {},
  ): Layer.Layer<
    TestControl | Database,
    InvalidSetting | TaskFileError | DatabaseRefused | StoreError,
    NeedsOfAll<Sources>
  > =>
    Layer.unwrap(
      Effect.gen(function* () {
        yield* refuseUnknownOptions(options, testOptions, "A test engine")
        const setClock = { time: options.now === undefined ? Date.now() : Number(options.now) }
        if (!Number.isInteger(setClock.time)) return yield* new InvalidSetting({ message: "now must be a valid Date." })
        return Layer.provideMerge(
          Layer.effect(TestControl, makeControl(options, setClock)),
          memoryDatabaseWith(setClock),
        )
      }),
    )
}
