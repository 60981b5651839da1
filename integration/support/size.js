/** `npm run test:full` runs the largest tests at sizes for which CI has no time. */
export const IS_FULL = process.env.CAIRN_TEST_SIZE === "full";
