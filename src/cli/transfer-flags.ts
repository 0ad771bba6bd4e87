/** The flags that `export`, `import` and `diff` share. */
import * as Flag from "effect/cli/Flag"
import { snapshotKeys } from "../transfer/snapshot-layout.ts"
import { optional, sizeFlag } from "./flags.ts"

/** The limit on a file once it is unpacked. */
export const maxSizeFlag = sizeFlag("max-size", "The most that a snapshot may hold once unpacked (default: 500MB)")

/** Names of a snapshot's tables. */
export const tablesFlag = Flag.String("tables").pipe(
  Flag.withDescription("Only these tables, separated by commas"),
  Flag.withMetavar("A,B"),
  Flag.map((text) => text.split(",").map((name) => name.trim())),
  Flag.filter(
    (names) => names.every((name) => Object.hasOwn(snapshotKeys, name)),
    () => `some of ${Object.keys(snapshotKeys).join(", ")}`,
  ),
  optional,
)
