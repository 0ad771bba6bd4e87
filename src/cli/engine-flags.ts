import { countFlag, durationFlag, millisecondsFlag } from "./flags.ts"

/** The flags of the commands that run an engine, named as its settings are. */
export const engineFlags = {
  maxWorkers: countFlag("workers", "The most tasks at once (default: 10)"),
  heartbeatTimeout: millisecondsFlag(
    "heartbeat-timeout",
    "How long this engine may be silent before others take its tasks (default: 10s)",
  ),
  stopTimeout: durationFlag(
    "stop-timeout",
    "How long running tasks get to finish after Ctrl-C or SIGTERM (default: 5s)",
  ),
}
