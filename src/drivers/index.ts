export { driverContract } from './contract/index.js';
export type { Driver, DriverFactory, DriverItem, DriverSettings, DriverSpace, DriverValue } from './driver.js';
export { redisDriver } from './redis/index.js';
