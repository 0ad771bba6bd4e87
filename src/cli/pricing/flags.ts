/** Flags that the pricing commands share. */
import * as Flag from "effect/cli/Flag"
import { parseTime } from "../../input/time.ts"
import { messageOf } from "../../pricing/errors.ts"
import { optional, textFlag } from "../flags.ts"

export const pricesFlag = textFlag(
  "prices",
  "Sources to try in order, separated by commas: offline, openrouter, litellm, portkey, helicone, a rates file or free:MODEL (default: $SNAP_PRICES, else offline)",
)

export const providerFlag = textFlag("provider", "Who served the call, such as openai, bedrock or groq")

export const tierFlag = Flag.Literals("tier", ["standard", "batch", "flex", "priority", "ultrafast"]).pipe(
  Flag.withDescription("The service tier"),
  optional,
)

/** Rates change on days of UTC, so a local midnight could select those of the day before. */
export const atFlag = Flag.String("at").pipe(
  Flag.withDescription("Use the rates of this time, such as 2026-03-01 or 2026-03-01T14:00; UTC unless it has a zone"),
  Flag.withMetavar("TIME"),
  Flag.mapTryCatch((text) => parseTime(text, "utc"), messageOf),
  optional,
)
