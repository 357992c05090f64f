import { dispatch } from "./cli/dispatch.ts";

// An explicit exit: an idle connection must not keep obs alive. All output is written synchronously.
process.exit(await dispatch(process.argv.slice(2), process.env));
