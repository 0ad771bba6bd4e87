/** `snap worker` under the name of the Python package's daemon. */
import { runCli } from "../../cli/program.ts"

const renamed = new Map([
  ["--db-path", "--db"],
  ["--max-workers", "--workers"],
])

/** `snap-scheduler ARGS`. A time-out without a unit is in seconds here, as is usual in Python. */
export const snapScheduler = (args: ReadonlyArray<string>): Promise<never> => {
  const words = args.flatMap((arg) => /^(--[^=]+)=(.*)$/s.exec(arg)?.slice(1) ?? arg)
  const translated = words.map((word, index) =>
    words[index - 1]?.endsWith("-timeout") && /^\d+(\.\d+)?$/.test(word) ? `${word}s` : (renamed.get(word) ?? word),
  )
  return runCli(["worker", ...translated])
}
