/** Where claimants work, and what checks have tested. */
import type { Checkout, Tested } from "../../graph/checkout.ts"
import { execute, type Stored } from "../connection/database.ts"
import { sql } from "../connection/sql.ts"
import { transaction } from "../connection/transaction.ts"

/** Call inside a transaction. */
export const saveCheckout = (num: number, checkout: Checkout | null): Stored<unknown> =>
  execute(sql`UPDATE snap.tasks SET checkout = ${checkout && JSON.stringify(checkout)} WHERE num = ${num}`)

/** Notes what an attempt is about to test. The checkout is kept too, for the tasks that this one adds. */
export const saveTested = (
  { num, attempt }: { readonly num: number; readonly attempt: number },
  checkout: Checkout,
  tested: Tested,
): Stored<unknown> =>
  transaction(
    "rows",
    execute(sql`
      UPDATE snap.tasks SET checkout = ${JSON.stringify(checkout)}, tested = ${JSON.stringify(tested)}
      WHERE num = ${num} AND attempt = ${attempt} AND category = 'active'`),
  )
