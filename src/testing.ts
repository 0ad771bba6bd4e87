/** Runs handlers and workflows in a unit test: in memory, with stubbed tasks and a clock that skips. */
import "./default-enqueuer.ts"

export { Stuck, TestControl, type TestOptions } from "./testing/control.ts"
export { type Stub, stub } from "./testing/stubs.ts"
export { TestEngine, type TestEngineOptions } from "./testing/test-engine.ts"
